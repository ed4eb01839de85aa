"""`validate`: open the inputs, and hand them to the proof."""

import os
import typing
from functools import partial
from typing import Any

from ..ancestral.sources import read_ancestral
from ..conversion.inputs import GraphLike, as_grg, is_tree_sequence, known_contig
from ..core.aliases import AncestralLike, Ids, PositionTransform
from ..core.errors import FileFormatError, InputError
from ..core.tables import Tables
from ..core.threads import thread_count
from ..formats.contigs import contig_option
from ..formats.files import as_path, file_kind
from ..formats.site_reader import MatchedReader, in_any_order, open_cohort
from ..formats.trees import as_tree_sequence
from .blocks import Source, Stated
from .graph_sites import GraphSource
from .outcomes import Rules
from .proof import Method, Plan, prove
from .result import ValidationResult
from .tree_source import TreeSource
from .vcf_source import VcfSource


def open_source(
    source: GraphLike,
    graph: Tables,
    contig: str | None = None,
    samples: Ids | None = None,
    isolated_as_missing: bool = True,
    position_transform: PositionTransform | None = None,
    *,
    threads: int = 1,
    sort: bool = False,
) -> Source:
    if is_tree_sequence(source):
        return TreeSource(
            as_tree_sequence(source), samples, isolated_as_missing, position_transform
        )
    if samples is not None or position_transform is not None or not isolated_as_missing:
        raise InputError(
            "samples, position_transform and isolated_as_missing need a tree sequence as the source"
        )
    kind = file_kind(source) if isinstance(source, str | os.PathLike) else None
    if kind == "other":
        raise FileFormatError(f"{source}: not a .grg, .trees, .tsz, VCF or BCF file")
    if kind == "vcf":
        cohort = open_cohort(as_path(source))
        reader = MatchedReader(cohort, graph, contig, threads, sort=sort, audit=True)
        return VcfSource(reader, graph.samples, Stated(names=reader.names), False)
    return GraphSource(as_grg(source)._tables)


def validate(
    grg: GraphLike,
    source: GraphLike | None = None,
    *,
    strict: bool = False,
    method: Method = "auto",
    ancestral: AncestralLike | None = None,
    contig: str | None = None,
    zero_based: bool = False,
    high_confidence: bool = False,
    drop_unresolved: bool = False,
    allow_mismatch: bool = False,
    samples: Ids | None = None,
    isolated_as_missing: bool = True,
    position_transform: PositionTransform | None = None,
    threads: int | None = None,
    progress: bool = False,
) -> ValidationResult:
    """Check a graph's invariants, and that every haplotype has its source's allele at every site.

    :param grg: A `GRG` or the path of one.
    :param source: A tree sequence, a `GRG`, or the path of either or of a VCF or BCF.
    :param strict: Pass only the one result that the source and these options determine.
    :param method: `decode` compares every call, and `fingerprint` compares random sums of them.
        `auto` takes the quicker, and never checks less than `decode`.
    :param ancestral: As for `polarize`. REF must be the ancestral allele wherever it can be.
    :param contig: The contig of the FASTA and of the VCF.
    :param threads: By default one a core.

    Give the other options as they were given to `polarize` and `from_tree_sequence`.
    """
    return check(dict(locals()))


def check(given: dict[str, Any], ignored: tuple[str, ...] = ()) -> ValidationResult:
    """`validate`, with its arguments by name, passing over the `ignored` kinds of difference."""
    grg, source, ancestral = given["grg"], given["source"], given["ancestral"]
    if given["method"] not in typing.get_args(Method):
        raise InputError(f"method must be auto, decode or fingerprint, not {given['method']!r}")
    if given["strict"] and source is None:
        raise InputError("strict needs the source, which is what determines the right result")
    if given["drop_unresolved"] and ancestral is None:
        raise InputError(
            "drop_unresolved needs the ancestral source, to tell which sites may be gone"
        )
    contig, lenient = contig_option(given["contig"]), bool(given["allow_mismatch"])
    plan = Plan(
        thread_count(given["threads"]), given["progress"], given["method"], lenient, ignored
    )
    if ancestral is not None:
        known = known_contig(grg)
        ancestral = read_ancestral(ancestral, contig, given["zero_based"], known, lenient)
    flags = (bool(given[name]) for name in ("high_confidence", "drop_unresolved"))
    rules, tables = Rules(bool(given["strict"]), ancestral, *flags), as_grg(grg)._tables
    reading = [given[name] for name in ("samples", "isolated_as_missing", "position_transform")]

    def run(sort: bool) -> ValidationResult:
        opening = partial(
            open_source, source, tables, contig, *reading, threads=plan.threads, sort=sort
        )
        return prove(tables, None if source is None else opening, rules, plan)

    return in_any_order(run)
