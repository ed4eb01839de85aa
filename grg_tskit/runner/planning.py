"""Plan: find the inputs' contigs, pair them, and refuse what can be refused before any work."""

import contextlib
from collections.abc import Collection, Iterable, Iterator
from functools import cached_property
from pathlib import Path
from typing import Any

from ..ancestral.source import AncestralSource, open_ancestral
from ..building.sources import CohortSource, Excerpt, FolderSource, Inputs
from ..core.errors import InputError
from ..core.individuals import named_ids
from ..core.settings import Job
from ..core.tables import default_names
from ..formats.contigs import ContigNames, choose_contig, may_be
from ..formats.files import is_genome
from ..formats.outputs import same_file
from .judging import Judge


def _names_in(file: Excerpt) -> tuple[str, ...]:
    """Its individuals' names. `tsk_0` and so on only count them, and so name nobody."""
    names = file.source.anew().individuals
    return () if names == default_names(len(names)) else names


def _give_same_choice(lists: Iterable[tuple[str, ...]], folder: Excerpt) -> bool:
    """Whether `individuals` takes the same people from each list. Ids and new names may not."""
    wanted = folder.selection.individuals
    if wanted is None or folder.source.reading.individual_names is not None:
        return False
    taken = set[tuple[str, ...]]()
    for names in lists:
        try:
            ids = named_ids("individuals", wanted, names, len(names))
        except InputError:
            return False
        taken.add(tuple(names[index] for index in ids.tolist()))
    return len(taken) == 1


def _note_who_is_lacking(files: list[Excerpt]) -> list[Excerpt]:
    """Find the genome's individuals: those of the largest file, and then any that others add.

    A file that shares nobody with the largest is of another cohort, and is left to be refused.
    """
    distinct: dict[tuple[str, ...], tuple[str, ...]] = {}  # so that equal lists are held once
    each = [distinct.setdefault(names, names) for names in map(_names_in, files)]
    if _give_same_choice(distinct, files[0]):
        return files
    largest = max(distinct, key=len)
    related = dict.fromkeys(names for names in distinct if not set(names).isdisjoint(largest))
    everyone = tuple(dict.fromkeys(name for names in (largest, *related) for name in names))
    planned = list[Excerpt]()
    for file, names in zip(files, each, strict=True):
        if names in related and names != everyone:
            planned += _by_contig([file._replace(everyone=everyone)]).values()
        else:
            planned.append(file)
    return planned


def _files_of(whole: Excerpt) -> list[Excerpt]:
    folder = whole.source
    assert isinstance(folder, FolderSource)
    files = [whole._replace(source=file, contig=contig) for file, contig in folder.files]
    may_differ = len(files) > 1 and not is_genome(folder.given)
    return _note_who_is_lacking(files) if may_differ and folder.reading.widens else files


def _by_contig(files: Iterable[Excerpt]) -> dict[str, Excerpt]:
    found: dict[str, Excerpt] = {}
    for file in files:
        for name in [file.contig] if file.contig else file.source.anew().contigs:
            if name in found:
                paths = f"{found[name].source.given} and {file.source.given}"
                raise InputError(f"contig {name!r} is in both {paths}")
            found[name] = file._replace(contig=name)
    return found


class Plan:
    """What a job is to work on. A graph is a genome of one contig, whose name is None."""

    def __init__(self, job: Job, first: Excerpt, second: Excerpt | None = None) -> None:
        self.job, self.first, self.second, self.judge = job, first, second, Judge()
        self.ancestral: AncestralSource[Any] | None = None
        #: In a genome, a cohort is one of these with no contig, and has many.
        self.files = [first]
        #: The contigs that the options leave out, and those that only one input has.
        self.left_out, self.only_first, self.only_second = set[str](), list[str](), list[str]()
        self._seconds: dict[str | None, Excerpt | None] = {None: second}
        if job.is_genome:
            self._find_contigs()

    def _find_contigs(self) -> None:
        has_region = any(each and each.selection.region for each in (self.first, self.second))
        if has_region or self.job.contig is not None:
            raise one_contig_error("region" if has_region else "contig")
        self.files = _files_of(self.first)
        if self.job.contigs is None and self.second is None:
            return
        names = _by_contig(self.files)
        if self.job.contigs is not None:
            if not self.job.contigs:
                raise InputError("contigs is empty")
            wanted = {self._contig_meant(names, str(name)) for name in self.job.contigs}
            self.left_out = set(names) - wanted
        if self.second is not None:
            self._pair(names, _by_contig(_files_of(self.second)))

    def _contig_meant(self, names: Collection[str], asked: str) -> str:
        """Failing its name, a contig goes by its file's code for it, such as PLINK's 23."""
        if asked not in names and not any(may_be(name, asked) for name in names):
            sources = (file.source.anew() for file in self.files)
            meant = (s.cohort.contig_meant(asked) for s in sources if isinstance(s, CohortSource))
            asked = next((str(name) for name in meant if name != asked), asked)
        return choose_contig(self.first.source.given, names, asked)

    def _pair(self, names: Collection[str], seconds: dict[str, Excerpt]) -> None:
        """Exact names pair first. Then `chr2` can stand for a `2` that is still alone."""
        self._seconds = {name: seconds.pop(name) for name in names if name in seconds}
        alone = ContigNames("the genome", [name for name in names if name not in self._seconds])
        for name, file in seconds.items():
            if (contig := alone.find(name)) is not None and contig not in self._seconds:
                self._seconds[contig] = file
            elif self.job.contigs is None:
                self.only_second.append(name)
        self.only_first = [n for n in names if n not in self._seconds and n not in self.left_out]

    @cached_property
    def known_contig(self) -> str | None:
        """For one graph, the contig that an ancestral source must be of."""
        return self.first.own_contig or (self.second.own_contig if self.second else None)

    @contextlib.contextmanager
    def with_ancestral(self, given: Any, any_contig: bool, scratch: Path | None) -> Iterator[None]:
        """A genome's source is read once, into a temporary file in the folder `scratch`."""
        if given is None:
            yield
            return
        job, source = self.job, self.first.source
        if self.first.is_altered:  # A header is quicker to read.
            self.first.check_samples_early(lambda samples: None)
        if isinstance(source, CohortSource) and same_file(given, source.given):
            given = source.cohort
        with open_ancestral(
            given,
            is_genome=job.is_genome,
            contig=job.contig,
            any_contig=any_contig,
            scratch=scratch,
        ) as self.ancestral:
            if not job.is_genome:  # It may share the cohort's reader, so it is read first.
                self.ancestral_of(None)
            yield

    def ancestral_of(self, contig: str | None) -> Any:
        return self.ancestral and self.ancestral.for_contig(contig or self.known_contig)

    def inputs_of(self, file: Excerpt, contig: str | None, job: Job) -> Inputs[Any]:
        """With sources of their own, so that what they load goes when the contig is done."""

        def own(excerpt: Excerpt) -> Excerpt:
            source = excerpt.source.anew(threads=job.threads, progress=job.progress)
            return excerpt._replace(source=source)

        first, second = own(file._replace(contig=contig or file.contig)), self._seconds.get(contig)
        return Inputs(job, first, second and own(second), self.ancestral_of(contig))


def one_contig_error(option: str) -> InputError:
    return InputError(
        f"--{option} is for one contig, not a genome. For one graph, name one with --contig, and "
        "give no --all-contigs (folder in Python)"
    )
