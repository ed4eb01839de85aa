"""Matching the contig that a user names to the names in a file."""

import contextlib
import re
from collections import defaultdict
from collections.abc import Callable, Collection, Container, Iterable, Sequence
from typing import NamedTuple, TypeVar

from ..core.aliases import Windows
from ..core.display import abridged
from ..core.errors import FileFormatError, InputError, SeveralContigs
from ..core.paths import PathLike
from ..core.tables import Tables

#: What tskit and we put in CHROM when the contig is not known, and the header line that says so.
DEFAULT_CONTIG, MADE_UP_CONTIG = "1", "##contigIsMadeUp=true"
#: The start of the header line that every export of ours has. The version follows.
EXPORTED = "##source=grg-tskit "
#: The header line of a VCF that we exported from a graph with flipped sites.
POLARIZED = "##polarized=At some sites REF is the ancestral allele, and not the source's REF"
SORT_A_VCF = "`bcftools sort` sorts a VCF"
_Result = TypeVar("_Result")
_ALL = 0, 2**63 - 1
_CHROMOSOME = re.compile(r"(?i:chr).+|.*\d.*|[IVX]+|[WXYZM]|(?i:mt)")


class Scattered(FileFormatError):
    """A contig's lines are in several stretches of a file."""


def short_name(name: str) -> str:
    """Reduce Ensembl's `chromosome:GRCh38:22:1:50818468:1` to `22`."""
    fields = name.split(":")
    return fields[2] if len(fields) == 6 else name


def plain_name(name: str) -> str:
    plain = short_name(name).lower().removeprefix("chr")
    return "mt" if plain == "m" else plain


def may_be(name: str, contig: str) -> bool:
    return plain_name(name) == plain_name(contig)


def chromosome_in(name: str) -> str | None:
    """The chromosome that a FASTA header names. A bare word, such as `ancestor`, names none."""
    return short_name(name) if _CHROMOSOME.fullmatch(short_name(name)) else None


def check_same_contig(what: object, theirs: str | None, ours: str | None, more: str = "") -> None:
    if theirs is not None and ours is not None and not may_be(theirs, ours):
        raise InputError(
            f"{what} is of contig {theirs!r}, but the graph is of contig {ours!r}. If they are "
            f"one chromosome, rename the graph's with `convert --contig`{more}"
        )


def choose_contig(
    path: PathLike, names: Collection[str], contig: str | None, known: str | None = None
) -> str:
    """The one name that `contig` means. An exact match beats any other spelling.

    Without `contig` it is the file's only one, or else the one that the graph is `known` to be of.
    """
    if contig is None and len(names) == 1:
        return next(iter(names))
    if (contig := contig or known) is None:
        raise SeveralContigs(
            f"{path} has {len(names)} contigs; choose one with --contig: {abridged(names, 30)}"
        )
    if isinstance(names, dict) and contig in names:  # It may have very many.
        return contig
    found = [name for name in names if name == contig]
    found = found or [name for name in names if may_be(name, contig)]
    if not found:
        raise InputError(f"{path} has no contig {contig!r}; it has {abridged(names, 30)}")
    if len(found) > 1:
        raise InputError(f"{path}: contig {contig!r} could be any of {abridged(found)}")
    return found[0]


class ContigNames:
    """`choose_contig` for many questions, each answered without a look at every name."""

    def __init__(self, path: PathLike, names: Iterable[str]) -> None:
        self._path, self._spellings = path, defaultdict[str, list[str]](list)
        for name in names:
            self._spellings[plain_name(name)].append(name)

    def find(self, contig: str) -> str | None:
        spellings = self._spellings.get(plain_name(contig))
        return choose_contig(self._path, spellings, contig) if spellings else None


class _ExactName(Exception):
    """The file has the very name that was asked for, beside another spelling that was taken."""


def by_exact_name(read: Callable[[], _Result]) -> _Result:
    """Read again if lines of `chr7` were taken for `7`, and the file then has `7` itself.

    Only a file whose header omits `7` can do that. To find out first would cost every file a pass.
    """
    try:
        return read()
    except _ExactName:
        return read()


class LineFilter:
    """Which lines of a cohort to read: those of one contig, and perhaps of one region.

    The contig is the one that the option names, or else the one that the graph is `known` to be
    of, or else the file's only one. That is settled as the file goes by, so it is read just once.
    """

    #: If it is set, a call whose FORMAT/DP or FORMAT/MIN_DP is 0 is read as missing.
    needs_reads: bool = False

    def __init__(
        self,
        label: str,
        listed: dict[str, None],
        header: str,
        contig: str | None,
        known: str | None = None,
        region: tuple[int, int] | None = None,
        same_contig: bool = True,
    ) -> None:
        self._label, self._option, self._known = label, contig, known
        self.left, self.right = region or _ALL
        by_default = f"\n{MADE_UP_CONTIG}" in header or "\n##source=tskit" in header
        self._made_up = by_default and listed == {DEFAULT_CONTIG: None}
        self._must_be = known if same_contig and not self._made_up else None
        check_same_contig(label, contig, self._must_be)
        self._wanted = contig or (None if self._made_up else known)
        self._listed, self._exact = listed, self._wanted in listed
        self._seen: dict[str, None] = {}

    def start_with(self, name: str) -> None:
        """Tell it the contig of the first line, before any call to `takes`."""
        if self._wanted in (None, name) and not self._seen:
            self._wanted, self._exact = name, True

    def takes(self, name: str) -> bool:
        if len(self._seen) > 1 and not (self._option or self._known):
            return False  # The rest is read only to list the contigs in the error.
        return name == self._wanted if self._exact else may_be(name, self._wanted or "")

    @property
    def is_partial(self) -> bool:
        names_contig = self._option is not None or self._known is not None
        return names_contig or (self.left, self.right) != _ALL

    def among(self, names: Collection[str]) -> str | None:
        """The wanted one of an index's contigs, unless only the file itself can tell."""
        with contextlib.suppress(InputError):
            self._wanted, self._exact = choose_contig("", names, self._option, self._known), True
            return self._wanted
        return None

    def has_passed(self, contig: str, position: int) -> bool:
        """In a file that is sorted, whether no wanted line can follow one at this place."""
        return self._wanted in self._seen and (contig != self._wanted or position >= self.right)

    def note(self, names: Sequence[str]) -> None:
        self._seen |= dict.fromkeys(names)
        if self._wanted in self._seen and not self._exact and names:
            wanted = str(self._wanted)
            if any(name != wanted and may_be(name, wanted) for name in self._seen):
                self._listed[wanted] = None
                raise _ExactName

    def finish(self) -> str | None:
        """After the last line: the chromosome that was read, if the file names one."""
        names = list(self._seen)
        if not names:
            return None
        name = choose_contig(self._label, names, self._option, self._known)
        check_same_contig(self._label, name, self._must_be)
        if not self.takes(name):
            check_same_contig(self._label, name, self._known)
            raise InputError(f"{self._label}: its header and its lines spell {name!r} differently")
        return None if self._made_up else name


class AllContigs(LineFilter):
    """Every line, but for those of the `skipped` contigs."""

    def __init__(
        self, label: str, skipped: Container[str] = (), how_to_sort: str = SORT_A_VCF
    ) -> None:
        super().__init__(label, {}, "", None)
        self._how_to_sort, self._skipped, self._last = how_to_sort, skipped, ""
        self._met = set[str]()

    def takes(self, name: str) -> bool:
        return name not in self._skipped

    def note(self, names: Sequence[str]) -> None:
        for name in names:
            if name != self._last and name in self._met:
                raise Scattered(
                    f"{self._label}: contig {name!r} starts again after {self._last!r}, so the "
                    f"sites are not sorted. {self._how_to_sort}"
                )
            self._met.add(name)
            self._last = name


class Contig(NamedTuple):
    """What is known of a graph before it is loaded."""

    name: str | None
    load: Callable[[], Tables]
    ploidy: int
    phased: bool
    num_mutations: int
    num_edges: int
    windows: Windows | None = None  # those of the query
