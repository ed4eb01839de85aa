"""The two steps of an inference that read a contig. Neither makes a graph."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ..ancestral.inference.checks import ListedSites, fit_of
from ..ancestral.inference.evidence import Pairs, base_counts, base_indexes, masks_of
from ..ancestral.inference.haplotypes import NUM_TERMS, haplotype_terms
from ..ancestral.inference.inference_result import InferredSites
from ..ancestral.inference.outgroup_letters import (
    BASES,
    MOST_OUTGROUPS,
    OWN_BASES,
    ContigLetters,
    Letters,
)
from ..ancestral.inference.posterior import Evidence
from ..ancestral.outgroup import outgroup_samples
from ..building.input_options import input_options
from ..core.arrays import Array
from ..core.errors import InputError
from ..core.findings import note
from ..core.individuals import default_names
from ..core.options import InferOptions
from ..core.tables import Samples, Tables
from .edit import Edit, Edited, Inputs


def _source_refs(tables: Tables) -> Array:
    """Each site's REF before any flip, as a place in `BASES`, or else one past the last."""
    mutations = tables.mutations
    return np.append(base_indexes(mutations.alleles), len(BASES))[mutations.site_source_ref]


class ReadOutgroups(Edit[InferOptions]):
    """Each individual of another cohort is an outgroup."""

    def __init__(self, options: InferOptions, label: str) -> None:
        super().__init__(options)
        self._label = label
        self.reading = replace(self.reading, keeps_ref_sites=True, warns_of_lost_phase=False)

    def _check_size(self, samples: Samples) -> None:
        if (count := len(samples.population) // samples.ploidy) > MOST_OUTGROUPS:
            raise InputError(
                f"{self._label} has {count:,} individuals, and each is an outgroup, but the limit "
                f"is {MOST_OUTGROUPS}. Keep a few with `bcftools view -s`"
            )

    def apply(self, inputs: Inputs) -> Edited:
        inputs.opened.check_early(self._check_size)
        tables = inputs.opened.tables()
        self._check_size(samples := tables.samples)
        count, is_snv = len(samples.population) // samples.ploidy, tables.mutations.site_is_snv
        membership = np.eye(count, dtype=bool).repeat(samples.ploidy, axis=1)
        masks = masks_of(base_counts(tables, membership))[is_snv]
        refs = np.array([1, 2, 4, 8, OWN_BASES], np.uint8)[_source_refs(tables)[is_snv]]
        if self.options.absent == "missing":
            is_invariant = np.bitwise_or.reduce(masks, axis=1) == refs
            note(ListedSites(self._label, len(masks), int(is_invariant.sum())))
        names = samples.individual_ids or default_names(count)
        by_name = dict(zip(names, masks.T | refs << 4, strict=True))
        positions = tables.mutations.site_position[is_snv]
        return Edited.without_graph(Letters(positions, np.ones_like(positions), by_name))


class ContigEvidence(NamedTuple):
    sites: InferredSites  # still without their ancestral alleles
    evidence: Evidence
    span: int  # from its first site to its last


class GatherEvidence(Edit[InferOptions]):
    def __init__(self, options: InferOptions) -> None:
        super().__init__(options)
        self.reading = replace(input_options(options), warns_of_lost_phase=False)
        named: Any = () if options.outgroup is None else options.outgroup
        self.named = list(dict.fromkeys([named] if isinstance(named, str) else named))
        #: By a file's label, what to add to the error if it has none of the sites.
        self.contents: dict[str, str] = {}

    def _membership(self, samples: Samples) -> Array:
        """Flags: the ingroup, and then each named outgroup, by samples."""
        flags = np.zeros((1 + len(self.named), len(samples.population)), bool)
        for own, name in zip(flags[1:], self.named, strict=True):
            own[outgroup_samples(samples, [name])] = True
        if flags.sum(axis=0).max() > 1:
            raise InputError("an individual is in two of the outgroups; name each only once")
        flags[0] = ~flags.any(axis=0)
        if not flags[0].any():
            raise InputError("everyone is an outgroup, so there is no ingroup")
        return flags

    def _from_file(self, file: ContigLetters, sites: InferredSites) -> Array:
        """Sites by the file's outgroups: the masks."""
        options = self.options
        is_moved = options.zero_based and file.is_sequence
        masks = file.at(*(sites.position + is_moved + shift for shift in (0, -1, 1)))
        for name, own in zip(file.names, masks.transpose(2, 0, 1), strict=True):
            label = name if name == file.label else f"{file.label}, {name}"
            fit = fit_of(
                label,
                sites.alleles | 1 << sites.ref,
                own,
                file.is_sequence,
                is_moved,
                options.allow_mismatch,
            )
            note(replace(fit, has=self.contents[file.label]))
        if options.absent == "ref" and not file.is_sequence:
            masks[0] = np.where(masks[0] == 0, (1 << sites.ref)[:, None], masks[0])
        return masks[0] & OWN_BASES

    def apply(self, inputs: Inputs) -> Edited:
        opened, files = inputs.opened.check_contig(), inputs.ancestral or ()
        opened.check_early(self._membership)
        tables = opened.tables()
        membership, refs = self._membership(tables.samples), _source_refs(tables)
        counts = base_counts(tables, membership)
        varying = np.flatnonzero((np.count_nonzero(counts[:, 0], axis=1) > 1) & (refs < len(BASES)))
        counts, position = counts[varying], tables.mutations.site_position[varying]
        contig, alleles = tables.origin.contig or opened.options.contig, masks_of(counts[:, 0], 0)
        columns = position, refs[varying].astype(np.uint8), alleles, position[:0], position[:0]
        sites = InferredSites(contig, tables.origin.contig_length, *columns)

        named = masks_of(counts[:, 1:])
        for name, own in zip(self.named, named.T, strict=True):
            note(fit_of(f"outgroup {name}", alleles, np.array([own] * 3), False, False, True))
        masks = np.hstack([named, *(self._from_file(file, sites) for file in files)])  # type: ignore[arg-type]
        pairs = Pairs.of(counts[:, 0], masks)
        common, terms = np.empty(0, np.int64), np.empty((0, NUM_TERMS), np.float32)
        if self.options.haplotypes and len(varying):
            ingroup = np.flatnonzero(membership[0, :: tables.samples.ploidy])
            common, terms = haplotype_terms(tables, ingroup, varying, pairs, self.options.threads)
        span = int(np.ptp(position)) + 1 if len(position) else 0
        return Edited.without_graph(ContigEvidence(sites, Evidence(pairs, common, terms), span))
