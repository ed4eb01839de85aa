"""Make the ancestral allele REF at every site where it is one of the alleles."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, Unpack

import numpy as np

from ..ancestral.coordinates import site_alleles
from ..ancestral.lookup import AncestralAlleles, AncestralSequence, Lookup
from ..ancestral.outgroup import from_shared
from ..ancestral.sources import AncestralOptions, contig_named
from ..checking import proved
from ..conversion.input_options import input_options
from ..conversion.inputs import GraphLike, Input, open_input
from ..core.aliases import AncestralLike, Ids, Individuals, Names, Populations, Region
from ..core.arrays import Array, run_of_rows, run_offsets
from ..core.display import Rows
from ..core.errors import warn
from ..core.labels import overlaid
from ..core.origin import PolarizedBy
from ..core.paths import PathLike
from ..core.tables import NULL, Tables
from ..formats.outputs import check_name, check_outputs, together
from ..graph import GRG
from ..queries.counts import allele_counts
from ..remapping.engine import MappedEdit, finish_edit, map_edit
from ..remapping.options import Options, RemapOptions, checked_options, shows_options
from ..validation.outcomes import Rules
from . import plotting
from .flipping import classify, flip, former_refs
from .result import RemapResult
from .site_outcomes import FLIPPED, OUTCOMES, SiteNames, SiteOutcomes


@dataclass(frozen=True, eq=False, repr=False)
class PolarizeResult(RemapResult):
    """The polarized graph, the work that it took, and the outcome at each site."""

    #: The outcome at each site of the input.
    sites: SiteOutcomes
    #: For each of the input's mutations, its id in the result, or -1 if it was dropped.
    mutation_map: Array = field(default_factory=partial(np.empty, 0, np.int32), kw_only=True)
    #: For each of them, -1 if its ALT became REF, so that an effect size changes sign, or else 1.
    mutation_sign: Array = field(default_factory=partial(np.empty, 0, np.int8), kw_only=True)

    def _summary(self) -> tuple[str, Rows]:
        rows: Rows = [("Sites", len(self.sites)), *self.sites.counts().items()]
        return "Polarized GRG", [*rows, ("Sites kept", self.grg.num_sites), *self._size_rows()]


def _outcomes(tables: Tables, ancestral: Lookup, outcome: Array, new_ref: Array) -> SiteOutcomes:
    mutations = tables.mutations
    refs = Lookup(mutations.site_ref, mutations.alleles), Lookup(new_ref, mutations.alleles)
    alt = Lookup(mutations.alt, mutations.alleles)
    names = SiteNames(tables.origin.contig, mutations.site_offsets, alt, mutations.identifier)
    columns = (*refs, ancestral, Lookup(outcome, OUTCOMES))
    return SiteOutcomes(mutations.site_position, columns, names)


def _outgroup_alleles(tables: Tables, samples: Array) -> AncestralAlleles:
    mutations, (alt, ref, missing) = tables.mutations, allele_counts(tables, samples)
    first, site = mutations.site_offsets[:-1], run_of_rows(mutations.site_offsets)
    called = len(samples) - missing
    code = np.where((ref == called)[first] & (called[first] > 0), mutations.site_ref, NULL)
    # A haplotype can have two ALTs, and then has no one allele to share.
    fixed = np.flatnonzero((alt == called) & (called > 0))
    code[site[fixed]] = mutations.alt[fixed]
    code[site[(alt > 0) & (mutations.alt != code[site])]] = NULL
    texts = np.array([*mutations.alleles, ""], object)
    return from_shared(mutations.site_position, texts[mutations.site_ref], texts[code])


def looked_up(opened: Input, how: AncestralOptions, prove: bool) -> tuple[Tables, Lookup, Rules]:
    """The graph, its sites' ancestral alleles, and the rules, which hold the source if need be."""
    contig, source = opened.options.contig, None
    opened.check_early(partial(Rules.of, how, True, None))
    if how.outgroup is None:  # A bad source is then refused before the long work.
        source = replace(how, ancestral=opened.if_same(how.ancestral)).read(contig, opened.contig)
    tables = opened.tables()
    rules = Rules.of(how, True, source if prove else None, tables.samples)
    if source is None:
        assert rules.outgroup is not None
        kind, source = "outgroup", _outgroup_alleles(tables, rules.outgroup)
    else:
        kind = "sequence" if isinstance(source, AncestralSequence) else "alleles"
    if how.indels and kind == "sequence":
        warn("a sequence names no whole alleles, so indels has no effect")
    switches = "zero_based", "high_confidence", "drop_unresolved", "indels"
    recorded = {name: getattr(how, name) for name in switches}
    tables = tables.named(contig_named(source, contig)).after(
        "polarize", ancestral=kind, **recorded
    )
    remembered = PolarizedBy(how.zero_based, how.high_confidence, how.indels)
    tables = replace(tables, origin=tables.origin._replace(polarized_by=remembered))
    return tables, site_alleles(source, tables.mutations, how.allow_mismatch), rules


def map_flips(
    tables: Tables, lookup: Lookup, how: AncestralOptions, coalescences: bool, options: Options
) -> tuple[MappedEdit, dict[str, Any]]:
    """The edit, and the fields of its result that tell of the input's sites and mutations."""
    mutations = tables.mutations
    outcome, chosen = classify(mutations, lookup, how.high_confidence, how.indels)
    flipped = np.flatnonzero(outcome == FLIPPED)
    kept_sites = (outcome <= FLIPPED) | (not how.drop_unresolved)
    sizes, new_ref = np.diff(mutations.site_offsets), mutations.site_ref.copy()
    new_ref[flipped] = mutations.alt[chosen]
    resolved = np.flatnonzero((outcome <= FLIPPED).repeat(sizes))
    found = mutations.allele_labels(new_ref.repeat(sizes)[resolved])
    noted = replace(
        mutations, ancestral=overlaid(mutations.ancestral, len(mutations), resolved, found)
    )
    edited, new_row, sign = flip(
        noted, flipped, chosen, tables.topology.num_nodes, kept_sites.repeat(sizes)
    )
    if merged := int(kept_sites.sum()) + 1 - len(run_offsets(edited.position, edited.ref)):
        warn(
            f"{merged:,} flipped sites now share position and REF with another, and so are one "
            "site, with the missing calls of both"
        )
    mapped = map_edit(tables, edited, former_refs(tables, flipped), options, coalescences)
    sites = _outcomes(tables, lookup, outcome, new_ref)
    return mapped, {"sites": sites, "mutation_map": new_row, "mutation_sign": sign}


@shows_options
def polarize(
    grg: GraphLike,
    ancestral: AncestralLike | None = None,
    *,
    outgroup: Iterable[str] | Ids | None = None,
    indels: bool = False,
    contig: str | None = None,
    zero_based: bool = False,
    high_confidence: bool = False,
    drop_unresolved: bool = False,
    allow_mismatch: bool = False,
    coalescences: bool = False,
    report: PathLike | None = None,
    plot: PathLike | None = None,
    validate: bool = False,
    ploidy: int | None = None,
    individual_names: Names | None = None,
    individuals: Individuals | None = None,
    populations: Populations | None = None,
    region: Region | None = None,
    pass_only: bool = False,
    **remapper: Unpack[RemapOptions],
) -> PolarizeResult:
    """Make the ancestral allele REF. No haplotype's allele changes.

    :param grg: A `GRG`, a tree sequence, or the path of either or of a cohort such as a VCF.
    :param ancestral: The path of a FASTA, a tar archive of them, a VCF with `INFO/AA`, a table or
        a tree sequence; or a sequence, a tree sequence, a mapping from position to allele, or
        `(positions, alleles)`.
    :param outgroup: Instead of `ancestral`, the individuals whose shared allele is ancestral.
    :param indels: Also flip sites that are not SNVs, where the source names whole alleles.
    :param contig: The contig to take from files that have several.
    :param zero_based: Position p is the letter at index p, not the p-th letter.
    :param high_confidence: Treat lower-case letters as unknown.
    :param drop_unresolved: Drop the `unknown`, `not_snv` and `mismatch` sites.
    :param allow_mismatch: Go ahead even if the sequence seems not to fit the sites.
    :param coalescences: Compute the counts that grapp's GWAS needs, if the graph has none.
    :param report: Write each site's outcome to this TSV file.
    :param plot: Draw the frequency spectrum before and after in this image file.
    :param validate: Prove the result strictly against `grg` and `ancestral`, or else raise
        `ValidationError` before any file is written.
    :param ploidy: For an input without individuals: each run of this many samples is one.
    :param individual_names: New names for the input's individuals, or a file of them.
    :param individuals: Take only these individuals, in this order.
    :param populations: Each individual's population by name, or a table of the two.
    :param region: Take only the sites from `left` up to, but not including, `right`.
    :param pass_only: Take only a cohort's lines whose FILTER is PASS or `.`, or a graph's sites at
        which that is so for every ALT.
    :return: The polarized graph, and the outcome at each site.
    """
    options = checked_options("polarize", remapper)
    how = AncestralOptions(
        ancestral, outgroup, indels, zero_based, high_confidence, drop_unresolved, allow_mismatch
    )
    inputs = [grg, ancestral, individual_names, individuals, populations]
    check_outputs([report, plot], inputs=inputs)
    if report is not None:
        check_name(report, "TSV")
    if plot is not None:
        plotting.check_plot(plot)
    reading = input_options(
        ploidy=ploidy,
        individual_names=individual_names,
        individuals=individuals,
        populations=populations,
        region=region,
        pass_only=pass_only,
        contig=contig,
        threads=options.threads,
        progress=options.progress,
    )
    opened = open_input(grg, reading, keep=validate)
    tables, lookup, rules = looked_up(opened, how, validate)
    before = None if plot is None else plotting.spectrum(GRG(tables))
    mapped, told = map_flips(tables, lookup, how, bool(coalescences), options)
    del tables  # which frees a graph that was read here
    polarized, stats = finish_edit(mapped)
    del mapped
    validation = proved(polarized, opened, rules, reading) if validate else None
    result = PolarizeResult(GRG(polarized), stats, validation=validation, **told)
    with together():
        if report is not None:
            result.sites.write_tsv(report)
        if plot is not None and before is not None:
            plotting.plot_spectra(plot, before, plotting.spectrum(result.grg))
    return result
