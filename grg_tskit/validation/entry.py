"""Prove a graph against its source. Nothing here comes from conversion or from editing."""

import numpy as np

from ..ancestral.sources import Ancestral, coordinate_problem, read_ancestral, site_alleles
from ..conversion.inputs import GraphLike, as_grg
from ..core.aliases import AncestralLike, Ids, PositionTransform
from ..core.arrays import rows_of_runs, run_of_rows
from ..core.errors import InputError
from ..core.progress import progress_bar
from ..core.tables import Mutations, Tables
from ..topology.decoding import block_edges
from .comparison import Comparison
from .invariants import CheckedDecoder, check_reachable
from .result import Findings, ValidationResult
from .sources import Source, open_source


def _check_refs(
    mutations: Mutations, ancestral: Ancestral, high_confidence: bool, findings: Findings
) -> None:
    """No SNV may have the ancestral allele as an ALT and something else as REF."""
    lookup = site_alleles(ancestral, mutations, allow_mismatch=True)
    site = run_of_rows(mutations.site_offsets)
    upper = np.array([text.upper() for text in mutations.alleles], object)
    letter = np.array([text.upper() for text in lookup.texts], object)[lookup.codes[site]]
    decided = (lookup.known(high_confidence) & mutations.site_is_snv)[site]
    wrong = decided & (upper[mutations.alt] == letter) & (upper[mutations.ref] != letter)
    for row in np.flatnonzero(wrong).tolist():
        ref = mutations.alleles[mutations.ref[row]]
        message = f"REF is {ref!r}, but the ancestral allele is {letter[row]!r}"
        findings.add("ancestral", message, int(mutations.position[row]))


def _is_unresolved(ancestral: Ancestral, strict: bool, position: int, alleles: list[str]) -> bool:
    lookup = ancestral.at(np.array([position]))
    letter = lookup.texts[lookup.codes[0]].upper()
    is_snv = all(len(allele) == 1 for allele in alleles)
    return not (lookup.known(strict)[0] and is_snv and letter in map(str.upper, alleles))


def _same_samples(tables: Tables, source: Source, findings: Findings) -> bool:
    """Whether the genotypes can be compared. Names count only where both graphs have them."""
    count = tables.topology.num_samples
    if count != source.num_samples:
        findings.add(
            "samples", f"the graph has {count:,} samples, the source {source.num_samples:,}"
        )
        return False
    if not tables.samples.phased:
        if source.phased:
            findings.add("samples", "the source is phased, but the graph is not")
        elif source.tables and source.tables.samples.ploidy != tables.samples.ploidy:
            findings.add("samples", "the graph and the source differ in ploidy")
    ours = tables.samples.individual_ids
    theirs = source.tables and source.tables.samples.individual_ids
    if ours and theirs and ours != theirs and sorted(ours) == sorted(theirs):
        findings.add("samples", "the graph has the source's individuals in another order")
    return True


def _check_sites(
    tables: Tables,
    decoder: CheckedDecoder,
    source: Source | None,
    comparison: Comparison,
    progress: bool,
) -> None:
    position = tables.mutations.site_position
    seen = np.zeros(len(position), bool)
    with progress_bar(progress, "Validating", len(position), "sites") as advance:
        for block in source.blocks if source else ():
            wanted = np.unique(block.sites.position)
            spans = position.searchsorted(np.column_stack([wanted, wanted + 1]).ravel())
            sites, _ = rows_of_runs(spans, np.arange(0, len(spans), 2))
            comparison.compare(decoder.decode(sites), block, bool(source and source.tables))
            seen[sites] = True
            advance(len(sites))
        rest = np.flatnonzero(~seen)
        rows = np.diff(tables.mutations.site_offsets)[rest] + 1
        for start, stop in block_edges(rows, tables.topology.num_samples):
            decoded = decoder.decode(rest[start:stop])
            if source:
                comparison.without_source(decoded)
            advance(stop - start)


def validate(
    grg: GraphLike,
    source: GraphLike | None = None,
    *,
    ancestral: AncestralLike | None = None,
    contig: str | None = None,
    zero_based: bool = False,
    high_confidence: bool = False,
    drop_unresolved: bool = False,
    allow_mismatch: bool = False,
    samples: Ids | None = None,
    isolated_as_missing: bool = True,
    position_transform: PositionTransform | None = None,
    progress: bool = False,
) -> ValidationResult:
    """Check a graph's invariants, and that every haplotype has its source's allele at every site.

    :param grg: A `GRG` or the path of one.
    :param source: A tree sequence, a `GRG`, or the path of either or of a VCF or BCF.
    :param ancestral: As for `polarize`. REF must be the ancestral allele wherever it can be.
    :param contig: The contig of the FASTA and of the VCF.

    Give the other options as they were given to `polarize` and `from_tree_sequence`.
    """
    options = dict(locals())
    return check(options.pop("grg"), options.pop("source"), **options)


def check(
    grg: GraphLike,
    source: GraphLike | None = None,
    ignored: tuple[str, ...] = (),
    /,
    *,
    ancestral: AncestralLike | None = None,
    contig: str | None = None,
    zero_based: bool = False,
    high_confidence: bool = False,
    drop_unresolved: bool = False,
    allow_mismatch: bool = False,
    samples: Ids | None = None,
    isolated_as_missing: bool = True,
    position_transform: PositionTransform | None = None,
    progress: bool = False,
) -> ValidationResult:
    """`validate`, passing over the `ignored` kinds of difference."""
    if drop_unresolved and ancestral is None:
        raise InputError(
            "drop_unresolved needs the ancestral source, to tell which sites may be gone"
        )
    letters = None if ancestral is None else read_ancestral(ancestral, contig, zero_based)
    tables = as_grg(grg)._tables
    findings, checks = Findings(tables.samples, ignored), ["invariants"]
    opened = None
    if source is not None:
        opened = open_source(
            source, tables, contig, samples, isolated_as_missing, position_transform
        )
        checks.append("genotypes")
        if not _same_samples(tables, opened, findings):
            opened = None
    if letters is not None:
        checks.append("ancestral")
        if not allow_mismatch and (problem := coordinate_problem(letters, tables.mutations)):
            findings.add("coordinates", problem)
        else:
            _check_refs(tables.mutations, letters, high_confidence, findings)

    def may_be_dropped(position: int, listed: list[str], carried: list[str]) -> bool:
        if letters is None or not drop_unresolved:
            return False
        return any(_is_unresolved(letters, high_confidence, position, a) for a in (listed, carried))

    check_reachable(tables, findings)
    decoder, count = CheckedDecoder(tables, findings), tables.topology.num_samples
    checks += ["coalescences"] * decoder.checks_coalescences
    grouping = tables.samples
    if opened and opened.tables and grouping.phased:
        grouping = opened.tables.samples
    comparison = Comparison(findings, count, grouping.ploidy, grouping.phased, may_be_dropped)
    _check_sites(tables, decoder, opened, comparison, progress)
    num_sites = len(tables.mutations.site_position)
    return ValidationResult(count, num_sites, tuple(checks), findings.count, tuple(findings.first))
