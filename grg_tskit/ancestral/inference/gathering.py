"""The two steps of an inference that read a contig. Neither makes a graph."""

from collections.abc import Mapping, Sequence
from dataclasses import field, replace
from typing import NamedTuple

import numpy as np

from ...building.sources import Inputs
from ...core.arrays import Array
from ...core.errors import InputError
from ...core.findings import note
from ...core.individuals import default_names
from ...core.options import Options, checked, names_given, one_of
from ...core.paths import PathLike
from ...core.tables import Samples, Tables
from ..outgroup import outgroup_samples
from .checks import ListedSites, fit_of
from .evidence import Pairs, base_counts, base_indexes, masks_of
from .haplotypes import NUM_TERMS, haplotype_terms
from .inference_result import InferredSites
from .outgroup_letters import (
    BASES,
    MOST_OUTGROUPS,
    OWN_BASES,
    ContigLetters,
    Letters,
)
from .posterior import Evidence


def _source_refs(tables: Tables) -> Array:
    """Each site's REF before any flip, as a place in `BASES`, or else one past the last."""
    mutations = tables.mutations
    return np.append(base_indexes(mutations.alleles), len(BASES))[mutations.site_source_ref]


def outgroups_of_cohort(label: str, absent: str, inputs: Inputs[None]) -> Letters:
    """Each individual of another cohort is an outgroup."""

    def check_size(samples: Samples) -> None:
        if (count := len(samples.population) // samples.ploidy) > MOST_OUTGROUPS:
            raise InputError(
                f"{label} has {count:,} individuals, and each is an outgroup, but the limit is "
                f"{MOST_OUTGROUPS}. Keep a few with `bcftools view -s`"
            )

    inputs.first.check_samples_early(check_size)
    tables = inputs.first.read()
    check_size(samples := tables.samples)
    count, is_snv = len(samples.population) // samples.ploidy, tables.mutations.site_is_snv
    membership = np.eye(count, dtype=bool).repeat(samples.ploidy, axis=1)
    masks = masks_of(base_counts(tables, membership))[is_snv]
    refs = np.array([1, 2, 4, 8, OWN_BASES], np.uint8)[_source_refs(tables)[is_snv]]
    if absent == "missing":
        is_invariant = np.bitwise_or.reduce(masks, axis=1) == refs
        note(ListedSites(label, len(masks), int(is_invariant.sum())))
    names = samples.individual_ids or default_names(count)
    by_name = dict(zip(names, masks.T | refs << 4, strict=True))
    positions = tables.mutations.site_position[is_snv]
    return Letters(positions, np.ones_like(positions), by_name)


class ContigEvidence(NamedTuple):
    sites: InferredSites  # still without their ancestral alleles
    evidence: Evidence
    span: int  # from its first site to its last


class Inference(Options):
    """The options of `infer_ancestral`."""

    outgroup: Sequence[str] = checked((), lambda *given: list(dict.fromkeys(names_given(*given))))
    outgroup_files: Sequence[PathLike] = checked((), names_given)
    haplotypes: bool = True
    absent: str = checked("missing", one_of("missing", "ref"))
    zero_based: bool = False
    allow_mismatch: bool = False
    plot: PathLike | None = None
    #: By a file's label, what to add to the error if it has none of the sites.
    contents: Mapping[str, str] = field(default_factory=dict)

    def _membership(self, samples: Samples) -> Array:
        """Flags: the ingroup, and then each named outgroup, by samples."""
        flags = np.zeros((1 + len(self.outgroup), len(samples.population)), bool)
        for own, name in zip(flags[1:], self.outgroup, strict=True):
            own[outgroup_samples(samples, [name])] = True
        if flags.sum(axis=0).max() > 1:
            raise InputError("an individual is in two of the outgroups; name each only once")
        flags[0] = ~flags.any(axis=0)
        if not flags[0].any():
            raise InputError("everyone is an outgroup, so there is no ingroup")
        return flags

    def _from_file(self, file: ContigLetters, sites: InferredSites) -> Array:
        """Sites by the file's outgroups: the masks."""
        is_moved = self.zero_based and file.is_sequence
        masks = file.at(*(sites.position + is_moved + shift for shift in (0, -1, 1)))
        for name, own in zip(file.names, masks.transpose(2, 0, 1), strict=True):
            label = name if name == file.label else f"{file.label}, {name}"
            fit = fit_of(
                label,
                sites.alleles | 1 << sites.ref,
                own,
                file.is_sequence,
                is_moved,
                self.allow_mismatch,
            )
            note(replace(fit, has=self.contents[file.label]))
        if self.absent == "ref" and not file.is_sequence:
            masks[0] = np.where(masks[0] == 0, (1 << sites.ref)[:, None], masks[0])
        return masks[0] & OWN_BASES

    def gather(self, inputs: Inputs[list[ContigLetters]]) -> ContigEvidence:
        first, files = inputs.first, inputs.ancestral or ()
        first.check_contig()
        first.check_samples_early(self._membership)
        tables = first.read()
        membership, refs = self._membership(tables.samples), _source_refs(tables)
        counts = base_counts(tables, membership)
        varying = np.flatnonzero((np.count_nonzero(counts[:, 0], axis=1) > 1) & (refs < len(BASES)))
        counts, position = counts[varying], tables.mutations.site_position[varying]
        contig, alleles = tables.origin.contig or first.contig, masks_of(counts[:, 0], 0)
        columns = position, refs[varying].astype(np.uint8), alleles, position[:0], position[:0]
        sites = InferredSites(contig, tables.origin.contig_length, *columns)

        named = masks_of(counts[:, 1:])
        for name, own in zip(self.outgroup, named.T, strict=True):
            note(fit_of(f"outgroup {name}", alleles, np.array([own] * 3), False, False, True))
        masks = np.hstack([named, *(self._from_file(file, sites) for file in files)])
        pairs = Pairs.of(counts[:, 0], masks)
        common, terms = np.empty(0, np.int64), np.empty((0, NUM_TERMS), np.float32)
        if self.haplotypes and len(varying):
            ingroup = np.flatnonzero(membership[0, :: tables.samples.ploidy])
            common, terms = haplotype_terms(tables, ingroup, varying, pairs, inputs.job.threads)
        span = int(np.ptp(position)) + 1 if len(position) else 0
        return ContigEvidence(sites, Evidence(pairs, common, terms), span)
