"""Make the ancestral allele REF at every site where it is one of the alleles."""

import logging
from dataclasses import dataclass, replace
from functools import partial
from typing import Unpack

import numpy as np

from ..ancestral.sources import (
    AncestralSequence,
    Lookup,
    contig_named,
    read_ancestral,
    site_alleles,
)
from ..conversion.inputs import GraphLike, as_grg, known_contig, loaded
from ..core.aliases import (
    AncestralLike,
)
from ..core.arrays import Array, any_in_run, offsets_of, rows_of_runs, run_of_rows, run_offsets
from ..core.display import Rows
from ..core.errors import warn
from ..core.paths import PathLike
from ..core.tables import NULL, UNKNOWN_TIME, Mutations, Tables
from ..formats.contigs import contig_option
from ..formats.files import check_output
from ..graph import GRG
from ..remapping.engine import finish_edit, map_edit
from ..remapping.options import RemapOptions, checked_options, shows_options
from ..remapping.targets import Targets, node_targets
from ..topology.coalescences import with_coalescences
from ..topology.decoding import Decoder, spread_unphased
from ..validation.entry import open_source
from ..validation.outcomes import Rules
from . import plotting
from .result import RemapResult, proved
from .site_outcomes import ALREADY, FLIPPED, MISMATCH, NOT_SNV, OUTCOMES, UNKNOWN, SiteOutcomes

logger = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False, repr=False)
class PolarizeResult(RemapResult):
    """The polarized graph, the work that it took, and the outcome at each site."""

    sites: SiteOutcomes

    def _summary(self) -> tuple[str, Rows]:
        rows: Rows = [("Sites", len(self.sites)), *self.sites.counts().items()]
        return "Polarized GRG", [*rows, ("Sites kept", self.grg.num_sites), *self._size_rows()]


def _classify(
    mutations: Mutations, ancestral: Lookup, high_confidence: bool
) -> tuple[Array, Array]:
    """Each site's outcome and, for each flipped site, the first row with the ancestral ALT."""
    is_ref, is_alt = ancestral.matches(mutations)
    outcome = np.full(len(is_ref), MISMATCH, np.uint8)
    outcome[any_in_run(is_alt, mutations.site_offsets)] = FLIPPED
    outcome[is_ref] = ALREADY
    outcome[~mutations.site_is_snv] = NOT_SNV
    outcome[~ancestral.known(high_confidence)] = UNKNOWN
    matching = np.flatnonzero(is_alt)
    starts = mutations.site_offsets[:-1][outcome == FLIPPED]
    return outcome, matching[np.searchsorted(matching, starts)]


def _also_not_ref(tables: Tables, sites: Array) -> dict[int, Array]:
    """By site, the unphased haplotypes that hold an allele which is stored on their partner."""
    count = tables.topology.num_samples
    as_stored = replace(tables, samples=replace(tables.samples, phased=True))
    found, doubled, done = {}, [], 0
    for block in Decoder(as_stored).blocks(sites):
        taken = {index: block.site_flags(index, count).any(axis=0) for index in block.overlapping()}
        if not tables.samples.phased:
            spread_unphased(block, count, tables.samples.ploidy)
        for index, before in taken.items():
            after = block.site_flags(index, count).any(axis=0)
            found[int(sites[done + index])] = np.flatnonzero(after & ~before)
        doubled += block.position[block.overlapping()].tolist()
        done += len(block.position)
    if doubled:
        warn(
            f"at {len(doubled):,} flipped sites, first at position {doubled[0]}, a haplotype has "
            "two alleles; if one is the ancestral allele, it keeps only the other"
        )
    return found


def _former_refs(tables: Tables, flipped: Array) -> Targets:
    """The carriers of each old REF: everyone with a call and no ALT."""
    mutations = tables.mutations
    rows, offsets = rows_of_runs(mutations.site_offsets, flipped)
    nodes = np.column_stack([mutations.node[rows], mutations.missing[rows]]).ravel()
    members, offsets = nodes[nodes != NULL], offsets_of(nodes != NULL)[2 * offsets]
    can_overlap = np.diff(offsets) > 1
    if tables.samples.phased:
        can_overlap &= np.diff(mutations.site_offsets)[flipped] > 1
    if can_overlap.any() and (extra := _also_not_ref(tables, flipped[can_overlap])):
        target = np.repeat(flipped.searchsorted(list(extra)), list(map(len, extra.values())))
        members = np.insert(members, offsets[target], np.concatenate(list(extra.values())))
        offsets = offsets + offsets_of(np.bincount(target, minlength=len(flipped)))
    everyone_else = np.ones(len(flipped), bool)
    return node_targets(mutations.site_position[flipped], everyone_else, offsets, members)


def _flip(
    mutations: Mutations, flipped: Array, chosen: Array, first: int, keep: Array
) -> Mutations:
    """Swap REF with the ALT of each chosen row, whose node is numbered from `first`."""
    rows, offsets = rows_of_runs(mutations.site_offsets, flipped)
    leader = chosen[run_of_rows(offsets)]
    swapped = mutations.alt[rows] == mutations.alt[leader]
    ref, alt = mutations.ref.copy(), mutations.alt.copy()
    node, time = mutations.node.copy(), mutations.time.copy()
    ref[rows] = mutations.alt[leader]
    alt[rows[swapped]] = mutations.ref[rows[swapped]]
    node[rows[swapped]], time[rows[swapped]] = NULL, UNKNOWN_TIME
    node[chosen] = first + np.arange(len(chosen))
    # A repeat of the chosen mutation goes, unless it holds missing calls of its own.
    missing = mutations.missing[rows]
    spare = (
        swapped & (rows != leader) & ((missing == NULL) | (missing == mutations.missing[leader]))
    )
    keep[rows[spare]] = False
    edited = replace(mutations, ref=ref, alt=alt, node=node, time=time)
    return (edited if keep.all() else edited.take(keep)).sorted()


def _outcomes(
    mutations: Mutations, ancestral: Lookup, outcome: Array, chosen: Array
) -> SiteOutcomes:
    new_ref = mutations.site_ref.copy()
    new_ref[outcome == FLIPPED] = mutations.alt[chosen]
    refs = Lookup(mutations.site_ref, mutations.alleles), Lookup(new_ref, mutations.alleles)
    return SiteOutcomes(mutations.site_position, (*refs, ancestral, Lookup(outcome, OUTCOMES)))


@shows_options
def polarize(
    grg: GraphLike,
    ancestral: AncestralLike,
    *,
    contig: str | None = None,
    zero_based: bool = False,
    high_confidence: bool = False,
    drop_unresolved: bool = False,
    allow_mismatch: bool = False,
    coalescences: bool = False,
    report: PathLike | None = None,
    plot: PathLike | None = None,
    validate: bool = False,
    **remapper: Unpack[RemapOptions],
) -> PolarizeResult:
    """Make the ancestral allele REF. No haplotype's allele changes.

    :param grg: A `GRG`, a tree sequence, or the path of either.
    :param ancestral: A FASTA path, a sequence, a mapping from position to allele, or
        `(positions, alleles)`.
    :param contig: The FASTA's contig, if it has several.
    :param zero_based: Position p is the letter at index p, not the p-th letter.
    :param high_confidence: Treat lower-case letters as unknown.
    :param drop_unresolved: Drop the `unknown`, `not_snv` and `mismatch` sites.
    :param allow_mismatch: Go ahead even if the sequence seems not to fit the sites.
    :param coalescences: Compute the counts that grapp's GWAS needs, if the graph has none.
    :param report: Write each site's outcome to this TSV file.
    :param plot: Draw the frequency spectrum before and after in this image file.
    :param validate: Prove the result strictly against `grg` and `ancestral`, or else raise
        `ValidationError` before any file is written.
    """
    options = checked_options("polarize", remapper)
    progress = options.progress
    if report is not None:
        check_output(report)
    if plot is not None:
        plotting.check_plot(plot)
    contig = contig_option(contig)
    source = read_ancestral(ancestral, contig, zero_based, known_contig(grg), allow_mismatch)
    original = loaded(grg) if validate else None
    grg = as_grg(grg if original is None else original, progress)
    tables = grg._tables.named(contig_named(source, contig)).after(
        "polarize",
        ancestral="sequence" if isinstance(source, AncestralSequence) else "alleles",
        zero_based=bool(zero_based),
        high_confidence=bool(high_confidence),
        drop_unresolved=bool(drop_unresolved),
        coalescences=bool(coalescences),
        batch_size=options.batch_size,
        window=options.window,
    )
    mutations = tables.mutations
    lookup = site_alleles(source, mutations, allow_mismatch)
    rules = Rules(True, source if validate else None, bool(high_confidence), bool(drop_unresolved))
    del source
    if coalescences and tables.coalescences is None:
        tables = with_coalescences(tables, progress)

    outcome, chosen = _classify(mutations, lookup, high_confidence)
    flipped = np.flatnonzero(outcome == FLIPPED)
    kept_sites = (outcome <= FLIPPED) | (not drop_unresolved)
    keep = np.repeat(kept_sites, np.diff(mutations.site_offsets))
    edited = _flip(mutations, flipped, chosen, grg.num_nodes, keep)
    if merged := int(kept_sites.sum()) + 1 - len(run_offsets(edited.position, edited.ref)):
        warn(
            f"{merged:,} flipped sites now share position and REF with another, and so are one "
            "site, with the missing calls of both"
        )
    sites = _outcomes(mutations, lookup, outcome, chosen)
    before = None if plot is None else plotting.spectrum(grg)
    mapped = map_edit(tables, edited, _former_refs(tables, flipped), options)
    del grg, tables, mutations, edited  # which frees a graph that was read here
    polarized, stats = finish_edit(mapped)
    del mapped

    validation = None
    if original is not None:
        validation = proved(polarized, partial(open_source, original, polarized), rules, options)
    result = PolarizeResult(GRG(polarized), stats, sites, validation=validation)
    logger.info("Polarized: %s", result.sites.counts())
    if report is not None:
        result.sites.write_tsv(report)
    if plot is not None and before is not None:
        plotting.plot_spectra(plot, before, plotting.spectrum(result.grg))
    return result
