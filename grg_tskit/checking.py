"""Hand open inputs to the proof, for `validate` and for each edit."""

import contextlib
import typing
from collections.abc import Callable, Iterable
from functools import partial

from .ancestral.sources import AncestralOptions
from .conversion.input_options import InputOptions, input_options
from .conversion.inputs import GraphLike, Input, open_input
from .core.aliases import (
    AncestralLike,
    Ids,
    Individuals,
    Names,
    Populations,
    PositionTransform,
    Region,
)
from .core.errors import InputError, whole_number
from .core.tables import Tables
from .formats.cohorts.line_reader import in_any_order
from .validation.blocks import Source
from .validation.outcomes import Rules
from .validation.proof import Method, Plan, prove
from .validation.result import ValidationResult
from .validation.sources.recorded import MustRead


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
    pass_only: bool = False,
    max_differences: int | None = 20,
    threads: int | None = None,
    progress: bool = False,
) -> ValidationResult:
    """Check a graph's invariants, and that every haplotype has its source's allele at every site.

    The options say how the graph was made, so give them as they were given to `polarize` and to
    the conversion.

    :param grg: A `GRG` or the path of one.
    :param source: A tree sequence, a `GRG`, or the path of either or of a cohort such as a VCF.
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
    :param pass_only: Take only a cohort's lines whose FILTER is PASS or `.`, or a graph's sites at
        which that is so for every ALT.
    :param max_differences: How many differences to list, or None for all. All are counted.
    :param threads: By default one a core.
    :param progress: Show progress bars.
    :return: What was found. It is true if nothing was.
    """
    if method not in typing.get_args(Method):
        raise InputError(f"method must be auto, decode or fingerprint, not {method!r}")
    if max_differences is not None:
        max_differences = whole_number("max_differences", max_differences, 0, 2**63 - 1)
    if strict and source is None:
        raise InputError("strict needs the source, which is what determines the right result")
    how = AncestralOptions(
        ancestral, outgroup, indels, zero_based, high_confidence, drop_unresolved, allow_mismatch
    )
    options = input_options(
        ploidy=ploidy,
        individual_names=individual_names,
        individuals=individuals,
        populations=populations,
        region=region,
        pass_only=pass_only,
        contig=contig,
        samples=samples,
        isolated_as_missing=isolated_as_missing,
        position_transform=position_transform,
        threads=threads,
    )
    if options.alters and source is None:
        raise InputError("the options that choose a part of the source, or label it, need a source")
    if drop_unresolved and ancestral is None and outgroup is None:
        raise InputError(
            "drop_unresolved needs the ancestral source, to tell which sites may be gone"
        )
    opened = open_input(grg, InputOptions(contig=options.contig, threads=options.threads))
    opened.check_early(partial(Rules.of, how, False, None))
    read = None if ancestral is None else how.read(options.contig, opened.contig)
    tables = opened.tables()
    rules = Rules.of(how, bool(strict), read, tables.samples)
    plan = Plan(
        options.threads, progress, method, how.allow_mismatch, max_differences=max_differences
    )
    return checked(tables, None if source is None else open_input(source, options), rules, plan)


def checked(tables: Tables, source: Input | None, rules: Rules, plan: Plan) -> ValidationResult:
    """Compare a graph that was made elsewhere with a source, which need not be sorted."""

    def run(sort: bool) -> ValidationResult:
        reader = None if source is None else partial(source.source, tables, sort=sort, exact=False)
        return prove(tables, reader, rules, plan)

    return in_any_order(run)


def proved(
    tables: Tables, source: Input | Callable[[], Source], rules: Rules, options: InputOptions
) -> ValidationResult:
    """Raise unless an edit's result is exactly the right one. The edit has checked coordinates."""
    plan = Plan(options.threads, options.progress, checks_coordinates=False)
    rules, result = rules._replace(strict=True, exact=True), None
    if isinstance(source, Input):
        if recorded := source.recorded(tables):
            with contextlib.suppress(MustRead):
                result = prove(tables, recorded[0], rules, plan._replace(keys=recorded[1]))
        source = partial(source.source, tables)
    result = prove(tables, source, rules, plan) if result is None else result
    result.raise_if_failed()
    return result
