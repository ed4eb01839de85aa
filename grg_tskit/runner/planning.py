"""Plan: find the inputs' contigs, pair them, and refuse what can be refused before any work."""

import contextlib
import copy
import os
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any, NamedTuple

from ..ancestral.source import open_ancestral
from ..building.input_options import InputOptions
from ..building.inputs import Input, open_input
from ..core.errors import FileFormatError, InputError
from ..core.individuals import named_ids
from ..core.options import EditJob, Polarizing
from ..core.paths import PathLike
from ..edits.edit import Edit
from ..formats.contigs import ContigNames, choose_contig, may_be
from ..formats.files import as_path, contig_by_name, file_kind, files_in, is_genome
from ..formats.grg.footer import peek_origin
from ..formats.grg.manifest import graph_files
from ..formats.registry import COHORTS, open_cohort
from ..graph import load


class InputFile(NamedTuple):
    """A file of an input. For one graph it is the input itself, which need not be a file."""

    path: Any
    #: The contig to take. None for a cohort, whose contigs are met as it is read.
    contig: str | None = None
    #: The genome's individuals, if the file lacks some or has them in another order.
    everyone: tuple[str, ...] | None = None


def _contig_of(path: PathLike) -> str | None:
    """Trees, and a graph that does not know its contig, go by the name of their file."""
    if (kind := file_kind(path)) in COHORTS:
        return None
    if kind not in ("grg", "trees", "tsz"):
        raise FileFormatError(f"{path}: not a graph, a tree sequence or a cohort; move it away")
    return (peek_origin(path).contig if kind == "grg" else None) or contig_by_name(path)


def _names_in(path: PathLike) -> tuple[str, ...]:
    """Its individuals' names. `tsk_0` and so on only count them, and so name nobody."""
    if (kind := file_kind(path)) in COHORTS:
        names = open_cohort(path, kind).names
    else:
        names = (load(path).individual_names if kind == "grg" else None) or ()
    return () if all(name == f"tsk_{index}" for index, name in enumerate(names)) else names


def _give_same_choice(lists: Iterable[tuple[str, ...]], reading: InputOptions) -> bool:
    """Whether `individuals` takes the same people from each list. Ids and new names may not."""
    if reading.individuals is None or reading.individual_names is not None:
        return False
    taken = set[tuple[str, ...]]()
    for names in lists:
        try:
            ids = named_ids("individuals", reading.individuals, names, len(names))
        except InputError:
            return False
        taken.add(tuple(names[index] for index in ids.tolist()))
    return len(taken) == 1


def _with_everyone(files: list[InputFile], reading: InputOptions) -> list[InputFile]:
    """Find the genome's individuals: those of the largest file, and then any that others add.

    A file that shares nobody with the largest is of another cohort, and is left to be refused.
    """
    distinct: dict[tuple[str, ...], tuple[str, ...]] = {}  # so that equal lists are held once
    each = [distinct.setdefault(names := _names_in(file.path), names) for file in files]
    if _give_same_choice(distinct, reading):
        return files
    largest = max(distinct, key=len)
    related = dict.fromkeys(names for names in distinct if not set(names).isdisjoint(largest))
    everyone = tuple(dict.fromkeys(name for names in (largest, *related) for name in names))
    planned = list[InputFile]()
    for file, names in zip(files, each, strict=True):
        if names in related and names != everyone:
            planned += _by_contig([file._replace(everyone=everyone)]).values()
        else:
            planned.append(file)
    return planned


def _files_of(source: object, reading: InputOptions | None) -> list[InputFile]:
    """With `reading`, the files of a folder are brought to one list of individuals."""
    if not isinstance(source, str | os.PathLike):
        raise InputError(
            "for a genome, each input must be a Genome, or the path of a file or of a folder, "
            f"not {type(source).__name__}"
        )
    if is_genome(source):
        return [InputFile(path, name) for name, path in graph_files(as_path(source)).items()]
    files = [InputFile(path, _contig_of(path)) for path in files_in(source)]
    return _with_everyone(files, reading) if reading and len(files) > 1 else files


def _by_contig(files: Iterable[InputFile]) -> dict[str, InputFile]:
    found: dict[str, InputFile] = {}
    for file in files:
        for name in [file.contig] if file.contig else open_cohort(file.path).contigs_with_lines():
            if name in found:
                raise InputError(f"contig {name!r} is in both {found[name].path} and {file.path}")
            found[name] = file._replace(contig=name)
    return found


class Plan:
    """What a job is to work on. A graph is a genome of one contig, whose name may be unknown."""

    def __init__(
        self, edit: Edit[Any], source: Any, is_genome: bool, stack: contextlib.ExitStack
    ) -> None:
        self.edit, self.is_genome = edit, is_genome
        self.is_proved = isinstance(edit.options, EditJob) and edit.options.validate
        #: The contigs that the options leave out, and those that only one input has.
        self.left_out, self.only_first, self.only_second = set[str](), list[str](), list[str]()
        #: For one graph, its input, which is opened only here.
        self.opened: Input | None = None
        self._seconds: dict[str, InputFile] = {}
        #: Gives what a contig's task gets of the ancestral source.
        self.ancestral_of: Callable[[Any], Any] = lambda contig: None
        self._stack = stack
        if is_genome:
            self._plan_genome(source)
        else:
            self._plan_graph(source)

    def _plan_graph(self, source: Any) -> None:
        edit, options = self.edit, self.edit.options
        self.files = [InputFile(source)]
        self.opened = opened = open_input(source, edit.reading, keep=self.is_proved)
        if edit.ancestral is not None:
            assert isinstance(options, Polarizing)
            if opened.cohort is not None and edit.reading.alters:  # Its header is quicker to read.
                open_input(copy.copy(opened.cohort), edit.reading).check_early(lambda samples: None)
            source, known = opened.if_same(edit.ancestral), edit.known_contig(opened)
            with open_ancestral(
                source,
                is_genome=False,
                contig=edit.reading.contig,
                any_contig=options.allow_mismatch,
            ) as ancestors:
                alleles = ancestors.for_contig(known)
            self.ancestral_of = lambda contig: alleles

    def _contig_meant(self, source: Any, names: list[str], asked: str) -> str:
        """Failing its name, a contig goes by its file's code for it, such as PLINK's 23."""
        if not any(may_be(name, asked) for name in names):
            cohorts = (open_cohort(file.path) for file in self.files if not file.contig)
            meant = (str(cohort.contig_meant(asked)) for cohort in cohorts)
            asked = next((name for name in meant if name != asked), asked)
        return choose_contig(source, names, asked)

    def _plan_genome(self, source: Any) -> None:
        edit, options = self.edit, self.edit.options
        for name in ("contig", "region"):
            if getattr(options, name, None) is not None:
                raise InputError(
                    f"--{name} is for one contig, not a genome. For one graph, give --contig once "
                    "and leave out --all-contigs (folder in Python)"
                )
        self.files = _files_of(source, edit.reading)
        if options.contigs is None and edit.second is None:
            return
        names = list(_by_contig(self.files))
        if options.contigs is not None:
            chosen = options.contigs
            is_one = isinstance(chosen, str) or not isinstance(chosen, Iterable)
            asked = map(str, [chosen] if is_one else chosen)
            wanted = {self._contig_meant(source, names, name) for name in asked}
            if not wanted:
                raise InputError("contigs is empty")
            self.left_out = set(names) - wanted
        if edit.second is not None:
            self._pair(names, _by_contig(_files_of(edit.second, edit.second_reading)))

    def _pair(self, names: list[str], seconds: dict[str, InputFile]) -> None:
        """Exact names pair first. Then `chr2` can stand for a `2` that is still alone."""
        self._seconds = {name: seconds.pop(name) for name in names if name in seconds}
        alone = ContigNames("the genome", [name for name in names if name not in self._seconds])
        for name, file in seconds.items():
            if (contig := alone.find(name)) is not None and contig not in self._seconds:
                self._seconds[contig] = file
            elif self.edit.options.contigs is None:
                self.only_second.append(name)
        self.only_first = [n for n in names if n not in self._seconds and n not in self.left_out]
        self.edit.check_pairing(self.only_first, self.only_second)

    def read_ancestral_source(self, scratch: Path | None) -> None:
        """A genome's is read once, into a temporary file in this folder."""
        if self.edit.ancestral is not None:
            opened = open_ancestral(self.edit.ancestral, is_genome=True, scratch=scratch)
            self.ancestral_of = self._stack.enter_context(opened).for_contig

    def second_of(self, contig: str | None) -> InputFile | None:
        return self._seconds.get(contig or "") if self.is_genome else InputFile(self.edit.second)
