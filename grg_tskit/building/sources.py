"""Open genotypes of any kind. Only the proof, which reads for itself, asks which kind they are."""

import os
import sys
import tempfile
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any, Generic, NamedTuple, Self, TypeVar

from ..core.aliases import TreeSequence
from ..core.errors import FileFormatError, InputError
from ..core.individuals import named_ids
from ..core.settings import Job, SiteFilters
from ..core.stretches import NOWHERE
from ..core.tables import Samples, Tables
from ..formats.cohorts.calls import Cohort
from ..formats.contigs import check_same_contig
from ..formats.files import as_path, contig_by_name, is_genome
from ..formats.grg.footer import peek_origin
from ..formats.grg.grg_reader import read_grg
from ..formats.grg.manifest import graph_file, graph_files
from ..formats.pieces import CohortPiece
from ..formats.registry import COHORTS, file_kind, files_in, open_cohort, readable_formats
from ..formats.tree_sequences.trees_reader import as_tree_sequence, contig_of
from ..formats.vcf.outgroup_lines import outgroups_in
from .from_calls import Observer, build
from .from_trees import convert_trees
from .reading import (
    Reading,
    cohort_samples,
    individuals_named,
    populated,
    relabelled,
    with_outgroups,
)
from .selection import Selection

_Alleles = TypeVar("_Alleles")


class Source(ABC):
    """A file, a folder, a genome, trees, a graph or an array. Opening one reads no genotype."""

    #: Whether its graph is made here, so that a proof has to go back to the source itself.
    is_converted = True
    #: Whether what is loaded whole stays loaded, as a proof wants it.
    is_kept = False

    def __init__(self, given: Any, reading: Reading) -> None:
        self.given, self.reading = given, reading

    def anew(self, given: Any = None, **changes: Any) -> Self:
        """The same, or one of its kind, with nothing loaded and with these changes of `reading`."""
        return type(self)(self.given if given is None else given, replace(self.reading, **changes))

    @property
    def is_file(self) -> bool:
        return isinstance(self.given, str | os.PathLike)

    @property
    def contigs(self) -> list[str]:
        """As a part of a genome. Trees, and a graph of no contig, go by the name of their file."""
        return [self.own_contig(None) or contig_by_name(self.given)]

    @property
    def individuals(self) -> tuple[str, ...]:
        """The names that it has for them, before any new ones."""
        return ()

    def own_contig(self, asked: str | None) -> str | None:
        """The contig that it remembers, or that would be read from it."""
        return None

    @abstractmethod
    def read(self, contig: str | None, selection: Selection) -> Tables:
        """The graph of a contig, with the `individuals`, `region` and `pass_only` selected."""

    def _narrowed(self, tables: Tables, selection: Selection) -> Tables:
        """For a source that is loaded whole."""
        populations = self.reading.population_of(tables.samples.individual_ids)
        can_fail = tables.mutations.filter is not None or tables.coverage.failed != NOWHERE
        filters = SiteFilters(pass_only=selection.pass_only and can_fail)
        tables = selection.applied(tables, selection.sample_steps(tables.samples), filters)
        if populations is None:
            return tables
        samples = populated(tables.samples, populations)
        return replace(tables, samples=samples).after("convert", populations=True)


class GraphSource(Source):
    is_converted = False

    def loaded(self) -> Tables:
        tables = read_grg(self.given) if self.is_file else self.given
        if self.is_kept:
            self.given = tables
        return tables

    @property
    def individuals(self) -> tuple[str, ...]:
        return self.loaded().samples.individual_ids or ()

    def own_contig(self, asked: str | None) -> str | None:
        return (peek_origin(self.given) if self.is_file else self.given.origin).contig

    def read(self, contig: str | None, selection: Selection) -> Tables:
        tables, reading = self.loaded(), self.reading
        samples = relabelled(tables.samples, reading)
        contig = (contig if reading.renames else None) or tables.origin.contig
        if samples is not tables.samples or contig != tables.origin.contig:
            named = reading.individual_names is not None
            origin = tables.origin._replace(contig=contig).after(
                "convert", contig=contig, ploidy=reading.ploidy, individual_names=named
            )
            counts = tables.coalescences if samples.ploidy == tables.samples.ploidy else None
            tables = replace(tables, samples=samples, origin=origin, coalescences=counts)
        return self._narrowed(tables, selection)


class TreeSource(Source):
    @property
    def contigs(self) -> list[str]:
        """Several replicates of one chromosome can make a genome."""
        return [contig_by_name(self.given)]

    def own_contig(self, asked: str | None) -> str | None:
        return None if asked else contig_of(self.given)

    def loaded(self) -> TreeSequence:
        ts = as_tree_sequence(self.given)
        if self.is_kept:
            self.given = ts
        return ts

    def read(self, contig: str | None, selection: Selection) -> Tables:
        trees = self.loaded() if self.is_kept else self.given
        return self._narrowed(convert_trees(trees, self.reading, contig), selection)


class CohortSource(Source):
    #: It is shown the lines as they are built from.
    observer: Observer | None = None

    @cached_property
    def cohort(self) -> Cohort:
        return open_cohort(self.given)

    @property
    def contigs(self) -> list[str]:
        return self.cohort.contigs_with_lines()

    @property
    def individuals(self) -> tuple[str, ...]:
        return self.cohort.names

    def own_contig(self, asked: str | None) -> str | None:
        if asked is not None:
            self.cohort.selection(asked)  # which refuses one that it cannot have
            return asked
        select = self.cohort.selection(None)
        if first := self.cohort.first_contig:
            select.start_with(first)
            select.note([first])
        return select.finish()

    @cached_property
    def names(self) -> tuple[str, ...]:
        """All its individuals, by their new names if they get any."""
        if not (old := self.cohort.names):
            raise InputError(f"{self.cohort.label} has no samples, and a GRG needs at least one")
        if (new := self.reading.new_names(old)) is not None and len(new) != len(old):
            raise InputError(f"{len(new):,} individual_names for {len(old):,} individuals")
        return new or old

    @cached_property
    def populations(self) -> dict[str, str] | None:
        return self.reading.population_of(self.names)

    @cached_property
    def _outgroups(self) -> set[str]:
        """Those whom the header names, by their new names if they get any."""
        named = outgroups_in(self.cohort.header)
        return {new for old, new in zip(self.cohort.names, self.names, strict=True) if old in named}

    def columns(self, selection: Selection) -> list[int] | None:
        """Those of the individuals that are selected, or None for all."""
        if selection.individuals is None:
            return None
        return named_ids("individuals", selection.individuals, self.names, len(self.names)).tolist()

    def samples(self, selection: Selection) -> Samples:
        """As far as the header tells, which is one sample an individual."""
        samples = cohort_samples(self.names, self.columns(selection), self.populations)
        return with_outgroups(samples, individuals_named(samples, self._outgroups))

    def read(self, contig: str | None, selection: Selection) -> Tables:
        chosen = self.columns(selection) or range(len(self.names)), self.samples(selection)
        self.cohort.names = self.names  # Its errors, and the proof, then use the new ones.
        return build(self.cohort, *chosen, contig, selection, self.reading, self.observer)


class FolderSource(Source):
    """A genome, or a folder of other sources. One file counts as a folder of just that file."""

    @cached_property
    def files(self) -> list[tuple[Source, str | None]]:
        """Each with its contig, or None for a cohort, whose contigs are met as it is read."""
        if is_genome(self.given):
            graphs = graph_files(as_path(self.given)).items()
            return [(open_source(path, self.reading), name) for name, path in graphs]
        for path in (paths := files_in(self.given)):
            if file_kind(path) not in ("grg", "trees", "tsz", *COHORTS):
                raise FileFormatError(
                    f"{path}: not a graph, a tree sequence or a cohort; move it away"
                )
        sources = (open_source(path, self.reading) for path in paths)
        return [(s, None if isinstance(s, CohortSource) else s.contigs[0]) for s in sources]

    @property
    def contigs(self) -> list[str]:
        return [
            name for file, own in self.files for name in ([own] if own else file.anew().contigs)
        ]

    def file_of(self, contig: str | None) -> Source:
        """The one file to read. Of folders, only a genome says which has the contig."""
        is_listed = is_genome(self.given)
        path = graph_file(as_path(self.given), contig) if is_listed else self.given
        return open_source(path, self.reading)

    def read(self, contig: str | None, selection: Selection) -> Tables:
        return self.file_of(contig).read(contig, selection)


def _from_pygrgl(graph: Any) -> Tables:
    with tempfile.TemporaryDirectory() as folder:
        path = os.path.join(folder, "a.grg")
        # Unsimplified, so that validation sees its faults.
        sys.modules["pygrgl"].save_grg(graph, path, allow_simplify=False)
        return read_grg(path)


def _is_a(given: object, module: str, name: str) -> bool:
    """It imports nothing to tell."""
    return module in sys.modules and isinstance(given, getattr(sys.modules[module], name))


def is_source(given: object) -> bool:
    """Whether it is a path, a graph of ours or of pygrgl's, or a tree sequence."""
    is_foreign = _is_a(given, "tskit", "TreeSequence") or _is_a(given, "pygrgl", "GRG")
    return is_foreign or isinstance(given, str | os.PathLike) or hasattr(given, "_tables")


def open_source(given: Any, reading: Reading) -> Source:
    """Open one file, or an object in memory."""
    kind = file_kind(given) if isinstance(given, str | os.PathLike) else None
    is_cohort = kind in COHORTS or isinstance(given, Cohort)
    if reading.all_sites and not is_cohort:
        raise InputError(
            "--all-sites (all_sites in Python) needs a cohort such as a VCF, whose lines say which "
            "bases were called. For other inputs, give a mask with `subset --regions`"
        )
    if kind in ("trees", "tsz") or _is_a(given, "tskit", "TreeSequence"):
        return TreeSource(given, reading)
    is_given = reading.samples is not None or reading.position_transform is not None
    if is_given or reading.drop_times or not reading.isolated_as_missing:
        raise InputError(
            "samples, position_transform, --drop-times and --no-isolated-as-missing need a tree "
            "sequence as the source"
        )
    if is_cohort:
        return CohortSource(given, reading)
    if kind == "grg" or isinstance(given := getattr(given, "_tables", given), Tables):
        return GraphSource(given, reading)
    if _is_a(given, "pygrgl", "GRG"):
        return GraphSource(_from_pygrgl(given), reading)
    if kind is not None:
        raise FileFormatError(f"{given}: not a .grg, .trees, .tsz, {readable_formats()} file")
    hint = "; pass its .grg" if hasattr(given, "grg") else ""
    raise InputError(f"expected a GRG, a tree sequence or a path, not {type(given).__name__}{hint}")


class Excerpt(NamedTuple):
    """What a job takes of a source."""

    source: Source
    contig: str | None = None
    selection: Selection = Selection()
    #: The genome's individuals, if this file of a folder lacks some or has them in another order.
    everyone: tuple[str, ...] | None = None

    @staticmethod
    def of(given: Any, job: Job, keywords: Mapping[str, Any] = {}, **more: Any) -> "Excerpt":
        """Open any input as these keywords of a public function say."""
        reading = Reading.of(keywords, threads=job.threads, progress=job.progress, **more)
        if len((selection := Selection.of(keywords)).region) > 1:
            raise InputError("region must be (left, right); only `subset` takes several")
        if job.is_genome and not isinstance(given, str | os.PathLike):
            raise InputError(
                "for a genome, each input must be a Genome, or the path of a file or of a folder, "
                f"not {type(given).__name__}"
            )
        if not isinstance(given, str | os.PathLike):
            return Excerpt(open_source(given, reading), job.contig, selection)
        folder = FolderSource(given, reading)
        return Excerpt(
            folder if job.is_genome else folder.file_of(job.contig), job.contig, selection
        )

    @property
    def own_contig(self) -> str | None:
        return self.source.own_contig(self.contig)

    @property
    def is_altered(self) -> bool:
        """Whether it is only a part of the source, or has its samples labelled anew."""
        selection = self.selection
        is_part = selection.pass_only or selection.region or selection.individuals is not None
        return bool(is_part) or self.source.reading.relabels

    @property
    def is_piece(self) -> bool:
        """Whether it is only a stretch of its contig, which the runner will join to the others."""
        given = self.source.given
        return isinstance(given, CohortPiece) and given.region is not None

    def read(self) -> Tables:
        return self.source.read(self.contig, self.selection)

    def check_contig(self) -> None:
        """For a step whose `contig` can mean no other file than this."""
        check_same_contig("the input that you ask for", self.contig, self.own_contig)

    def for_graph_of(self, contig: str | None, label: object) -> "Excerpt":
        """As a second input, which must go with a graph of this contig."""
        is_open = isinstance(self.source, CohortSource) and self.contig is None
        excerpt = self._replace(contig=contig) if is_open and self.own_contig else self
        check_same_contig(label, excerpt.own_contig, contig)
        return excerpt

    def check_samples_early(self, check: Callable[[Samples], object]) -> None:
        """If a header names the individuals, check them before the lines are read."""
        if isinstance(self.source, CohortSource):
            check(self.source.samples(self.selection))


class Inputs(NamedTuple, Generic[_Alleles]):
    """What a job's function is given for one contig, or for one piece of it."""

    job: Job
    first: Excerpt
    #: What a second source, and a source of ancestral alleles, have of the contig.
    second: Excerpt | None = None
    ancestral: _Alleles | None = None


def tables_of(given: Any, contig: str | None = None, progress: bool = False) -> Tables:
    """For a step that has no proof, and so no further use for its input."""
    return Excerpt.of(given, Job.of({"contig": contig, "progress": progress})).read()
