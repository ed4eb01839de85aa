"""`validate`: open the inputs, and hand them to the proof."""

import os
import typing
from collections.abc import Iterable
from functools import partial
from typing import Any

import numpy as np

from ..ancestral.outgroup import outgroup_samples
from ..ancestral.sources import read_ancestral
from ..conversion.inputs import GraphLike, as_grg, is_tree_sequence, known_contig, labelled_samples
from ..core.aliases import (
    AncestralLike,
    Ids,
    Individuals,
    Names,
    Populations,
    PositionTransform,
    Region,
)
from ..core.errors import InputError
from ..core.individuals import individual_ids, samples_of
from ..core.paths import PathLike
from ..core.tables import NULL, Samples, Tables
from ..core.threads import thread_count
from ..formats.contigs import contig_option
from ..formats.files import file_kind
from ..formats.input_options import InputOptions, chosen_columns, input_options
from ..formats.site_reader import MatchedReader, in_any_order, open_cohort
from ..formats.trees import as_tree_sequence
from .blocks import Source, Stated
from .graph_sites import GraphSource
from .outcomes import Rules
from .proof import Method, Plan, prove
from .restricted_source import RestrictedSource
from .result import ValidationResult
from .tree_source import TreeSource
from .vcf_source import VcfSource


def _given(options: InputOptions, names: tuple[str, ...] | None, ploidy: int) -> Stated:
    """What the options say of the individuals that have these names."""
    stated = Stated(options.ploidy)
    if options.individual_names is not None or options.individuals is not None:
        stated = stated._replace(names=names)
    if options.populations is None or names is None:
        return stated
    present = set(names)
    used = tuple(dict.fromkeys(p for name, p in options.populations.items() if name in present))
    index = {population: number for number, population in enumerate(used)}
    ids = [index.get(options.populations.get(name, ""), NULL) for name in names]
    return stated._replace(populations=used, population=np.repeat(ids, ploidy))


def _restricted(source: Source, whole: Samples, options: InputOptions) -> Source:
    names, samples = whole.individual_ids, None
    if options.individuals is not None:
        chosen = individual_ids("individuals", options.individuals, whole)
        names = names and tuple(names[index] for index in chosen.tolist())
        samples = samples_of(chosen, whole.ploidy)
    return RestrictedSource(source, samples, options.region, _given(options, names, whole.ploidy))


def _holds_every_allele(graph: Tables) -> bool:
    """A graph built from a cohort keeps the alleles that nobody carries. Others need not."""
    steps = [step.get("parameters") for step in graph.origin.provenances]
    commands = [step.get("command") for step in steps if isinstance(step, dict)]
    return commands[:1] == ["from_vcf"] and "keep_samples" not in commands


def _open_cohort(
    path: PathLike, graph: Tables, contig: str | None, options: InputOptions, **reading: Any
) -> Source:
    cohort = open_cohort(path)
    chosen = chosen_columns(cohort, options)
    strict = reading.pop("strict")
    reader = MatchedReader(
        cohort, graph, contig, audit=True, region=options.region, chosen=chosen, **reading
    )
    stated = _given(options, graph.samples.individual_ids, graph.samples.ploidy)
    complete = strict and _holds_every_allele(graph)
    return VcfSource(reader, graph.samples, stated._replace(names=reader.names), complete)


def open_source(
    source: GraphLike,
    graph: Tables,
    options: InputOptions = InputOptions(),  # noqa: B008 (it is immutable)
    contig: str | None = None,
    samples: Ids | None = None,
    isolated_as_missing: bool = True,
    position_transform: PositionTransform | None = None,
    *,
    threads: int = 1,
    sort: bool = False,
    strict: bool = True,
) -> Source:
    opened: Source
    if is_tree_sequence(source):
        source = as_tree_sequence(source)
        opened = TreeSource(source, samples, isolated_as_missing, position_transform)
    elif samples is not None or position_transform is not None or not isolated_as_missing:
        raise InputError(
            "samples, position_transform and isolated_as_missing need a tree sequence as the source"
        )
    elif isinstance(source, str | os.PathLike) and file_kind(source) in ("vcf", "zarr"):
        return _open_cohort(
            source, graph, contig, options, threads=threads, sort=sort, strict=strict
        )
    else:
        opened = GraphSource((source := as_grg(source))._tables)
    if not options:
        return opened
    return _restricted(opened, labelled_samples(source, options, samples), options)


def checked_outgroup(ancestral: object, outgroup: object, zero_based: bool) -> None:
    if outgroup is not None and ancestral is not None:
        raise InputError("give an ancestral source or an outgroup, not both")
    if outgroup is not None and zero_based:
        raise InputError("zero_based applies to a sequence, not to an outgroup")


def validate(
    grg: GraphLike,
    source: GraphLike | None = None,
    *,
    strict: bool = False,
    method: Method = "auto",
    ancestral: AncestralLike | None = None,
    outgroup: Iterable[str] | Ids | None = None,
    indels: bool = False,
    contig: str | None = None,
    zero_based: bool = False,
    high_confidence: bool = False,
    drop_unresolved: bool = False,
    allow_mismatch: bool = False,
    samples: Ids | None = None,
    isolated_as_missing: bool = True,
    position_transform: PositionTransform | None = None,
    ploidy: int | None = None,
    individual_names: Names | None = None,
    individuals: Individuals | None = None,
    populations: Populations | None = None,
    region: Region | None = None,
    threads: int | None = None,
    progress: bool = False,
) -> ValidationResult:
    """Check a graph's invariants, and that every haplotype has its source's allele at every site.

    The options say how the graph was made, so give them as they were given to `polarize` and to
    the conversion.

    :param grg: A `GRG` or the path of one.
    :param source: A tree sequence, a `GRG`, or the path of either or of a VCF, BCF or VCF Zarr.
    :param strict: Pass only the one result that the source and these options determine.
    :param method: `decode` compares every call, and `fingerprint` compares random sums of them.
        `auto` takes the quicker, and never checks less than `decode`.
    :param ancestral: As for `polarize`. REF must be the ancestral allele wherever it can be.
    :param outgroup: Instead of `ancestral`, the individuals whose shared allele is ancestral.
    :param indels: Sites that are not SNVs are polarized too.
    :param contig: The contig of the ancestral source and of the VCF.
    :param zero_based: Position p is the letter at index p, not the p-th letter.
    :param high_confidence: Lower-case letters are unknown.
    :param drop_unresolved: The `unknown`, `not_snv` and `mismatch` sites were dropped.
    :param allow_mismatch: Go ahead even if the ancestral source seems not to fit the sites.
    :param samples: The tree sequence's nodes that are the graph's samples.
    :param isolated_as_missing: Whether a tree sequence's isolated sample is a missing call.
    :param position_transform: Maps a tree sequence's site positions to the graph's.
    :param ploidy: For an input without individuals: each run of this many samples is one.
    :param individual_names: New names for the input's individuals, or a file of them.
    :param individuals: Take only these individuals, in this order.
    :param populations: Each individual's population by name, or a table of the two.
    :param region: Take only the sites from `left` up to, but not including, `right`.
    :param threads: By default one a core.
    :param progress: Show progress bars.
    :return: What was found. It is true if nothing was.
    """
    return check(dict(locals()))


def check(given: dict[str, Any], ignored: tuple[str, ...] = ()) -> ValidationResult:
    """`validate`, with its arguments by name, passing over the `ignored` kinds of difference."""
    grg, source, ancestral = given["grg"], given["source"], given["ancestral"]
    if given["method"] not in typing.get_args(Method):
        raise InputError(f"method must be auto, decode or fingerprint, not {given['method']!r}")
    if given["strict"] and source is None:
        raise InputError("strict needs the source, which is what determines the right result")
    checked_outgroup(ancestral, given["outgroup"], given["zero_based"])
    options = input_options(*(given[name] for name in InputOptions._fields))
    if options and source is None:
        raise InputError("the options that choose a part of the source, or label it, need a source")
    if given["drop_unresolved"] and ancestral is None and given["outgroup"] is None:
        raise InputError(
            "drop_unresolved needs the ancestral source, to tell which sites may be gone"
        )
    contig, lenient = contig_option(given["contig"]), bool(given["allow_mismatch"])
    plan = Plan(
        thread_count(given["threads"]), given["progress"], given["method"], lenient, ignored
    )
    if ancestral is not None:
        known = known_contig(grg, contig)
        ancestral = read_ancestral(ancestral, contig, given["zero_based"], known, lenient)
    flags = (bool(given[name]) for name in ("high_confidence", "drop_unresolved", "indels"))
    high_confidence, drop_unresolved, indels = flags
    rules = Rules(bool(given["strict"]), ancestral, high_confidence, drop_unresolved, indels)
    tables = as_grg(grg, contig=contig)._tables
    if given["outgroup"] is not None:
        rules = rules._replace(outgroup=outgroup_samples(tables.samples, given["outgroup"]))
    reading = [given[name] for name in ("samples", "isolated_as_missing", "position_transform")]

    def run(sort: bool) -> ValidationResult:
        opening = partial(
            open_source,
            source,
            tables,
            options,
            contig,
            *reading,
            threads=plan.threads,
            sort=sort,
            strict=rules.strict,
        )
        return prove(tables, None if source is None else opening, rules, plan)

    return in_any_order(run)
