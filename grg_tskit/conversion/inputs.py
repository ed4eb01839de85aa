"""Accept a graph in whatever form the caller has it."""

import os
import sys
import tempfile
import warnings
from dataclasses import replace
from typing import Any, TypeAlias, TypeGuard

from ..core.aliases import (
    Ids,
    PygrglGRG,
    TreeSequence,
)
from ..core.errors import FileFormatError, GRGWarning, InputError
from ..core.individuals import individual_ids, samples_of
from ..core.paths import PathLike
from ..core.tables import Samples
from ..formats.contigs import contig_option
from ..formats.files import file_kind
from ..formats.grg_footer import peek_origin
from ..formats.input_options import InputOptions
from ..formats.site_reader import first_contig, open_cohort
from ..formats.trees import as_tree_sequence, sample_nodes
from ..graph import GRG, load
from .cohort import build, from_vcf
from .samples import populated, relabelled, sample_table
from .tree_sequence import from_tree_sequence

#: A graph, ours or pygrgl's, a tree sequence, or the path of either or of a cohort.
GraphLike: TypeAlias = GRG | PygrglGRG | TreeSequence | PathLike


def is_tree_sequence(source: object) -> bool:
    """Whether this is a tree sequence or the path of one. It does not import tskit to tell."""
    if isinstance(source, str | os.PathLike):
        return file_kind(source) in ("trees", "tsz")
    return "tskit" in sys.modules and isinstance(source, sys.modules["tskit"].TreeSequence)


def as_grg(source: GraphLike, progress: bool = False, contig: str | None = None) -> GRG:
    """`contig` chooses among a cohort's."""
    if isinstance(source, GRG):
        return source
    if is_tree_sequence(source):
        return from_tree_sequence(source, progress=progress)
    if is_cohort(source):
        return from_vcf(source, contig=contig, progress=progress)
    if (pygrgl := sys.modules.get("pygrgl")) and isinstance(source, pygrgl.GRG):
        with tempfile.TemporaryDirectory() as folder:
            # Unsimplified, so that validation sees its faults.
            pygrgl.save_grg(source, path := os.path.join(folder, "a.grg"), allow_simplify=False)
            return load(path)
    if not isinstance(source, str | os.PathLike):
        hint = "; pass its .grg" if hasattr(source, "grg") else ""
        raise InputError(
            f"expected a GRG, a tree sequence or a path, not {type(source).__name__}{hint}"
        )
    if file_kind(source) != "grg":
        raise FileFormatError(f"{source}: not a .grg, .trees, .tsz, VCF, BCF or VCF Zarr file")
    return load(source)


def is_cohort(source: object) -> TypeGuard[PathLike]:
    return isinstance(source, str | os.PathLike) and file_kind(source) in ("vcf", "zarr")


def known_contig(source: GraphLike, option: str | None = None) -> str | None:
    """The contig that an input remembers, or that will be read from it, without loading it."""
    if isinstance(source, GRG):
        return source.contig
    if isinstance(source, str | os.PathLike) and file_kind(source) == "grg":
        return peek_origin(source).contig
    return option or first_contig(open_cohort(source)) if is_cohort(source) else None


def loaded(source: GraphLike) -> GraphLike:
    """An input in a form that can be used twice. Only a cohort's file is then read again."""
    if is_cohort(source):
        return source
    return as_tree_sequence(source) if is_tree_sequence(source) else as_grg(source)


def labelled_samples(source: Any, options: InputOptions, nodes: Ids | None) -> Samples:
    """All the samples of a graph or of trees, with the options' ploidy and names."""
    if isinstance(source, GRG):
        return relabelled(source._tables.samples, options)
    with warnings.catch_warnings(action="ignore", category=GRGWarning):
        return sample_table(source, sample_nodes(source, nodes), options)


def _narrowed(grg: GRG, options: InputOptions) -> GRG:
    """The individuals and the region that the options choose, in their populations."""
    if options.region is not None:
        (left, right), (start, end) = options.region, grg.bp_range
        covered = (
            (max(left, start), min(right, end)) if max(left, start) < min(right, end) else None
        )
        tables = grg.keep_intervals([(left, right)])._tables
        origin = tables.origin._replace(piece=None)
        grg = GRG(replace(tables, bp_range=covered or (left, right), origin=origin))
    if options.individuals is not None:
        chosen = individual_ids("individuals", options.individuals, grg._tables.samples)
        grg = grg.keep_samples(samples_of(chosen, grg.ploidy))
    if options.populations is not None:
        samples = populated(grg._tables.samples, options.populations)
        grg = GRG(replace(grg._tables, samples=samples).after("convert", populations=True))
    return grg


def _relabelled(grg: GRG, options: InputOptions, contig: str | None) -> GRG:
    tables = grg._tables
    samples, contig = relabelled(tables.samples, options), contig_option(contig) or grg.contig
    if samples is tables.samples and contig == grg.contig:
        return grg
    origin = tables.origin._replace(contig=contig).after(
        "convert",
        contig=contig,
        ploidy=options.ploidy,
        individual_names=options.individual_names is not None,
    )
    counts = tables.coalescences if samples.ploidy == grg.ploidy else None
    return GRG(replace(tables, samples=samples, origin=origin, coalescences=counts))


def converted(
    source: GraphLike,
    options: InputOptions,
    *,
    contig: str | None = None,
    coalescences: bool = False,
    threads: int | None = None,
    progress: bool = False,
    **for_trees: Any,
) -> GRG:
    """What the `convert` command makes of any input."""
    if is_tree_sequence(source):
        for_trees |= {"ploidy": options.ploidy, "individual_names": options.individual_names}
        grg = from_tree_sequence(
            source, contig=contig, threads=threads, progress=progress, **for_trees
        )
        grg = _narrowed(grg, options)
    elif for_trees.get("drop_times") or not for_trees.get("isolated_as_missing", True):
        raise InputError("--drop-times and --no-isolated-as-missing need a tree sequence")
    elif is_cohort(source):
        grg = GRG(build(open_cohort(source), options, contig, threads, progress))
    else:
        grg = _narrowed(_relabelled(as_grg(source), options, contig), options)
    return grg.with_coalescences(progress=progress) if coalescences else grg
