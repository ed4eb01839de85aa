"""What the runner asks of an edit, which knows one contig and nothing of folders or workers."""

from abc import ABC, abstractmethod
from collections.abc import Iterable
from typing import Any, ClassVar, Generic, NamedTuple, TypeVar

from ..ancestral.lookup import Ancestral
from ..building.input_options import InputOptions
from ..building.inputs import Input
from ..core.findings import Requirement, note
from ..core.options import Job
from ..core.paths import PathLike
from ..core.tables import Tables
from ..graph import GRG
from ..remapping.engine import RemapStats
from ..topology.coalescences import diploid_needed
from .claims import Claim

JobOptions = TypeVar("JobOptions", bound=Job)


class Inputs(NamedTuple):
    """One contig's inputs, or one piece's."""

    opened: Input
    #: What the edit's second input has of this contig, or None if it has nothing.
    second: Any
    ancestral: Ancestral | None
    is_in_genome: bool

    def counts(self, is_wanted: bool, tables: Tables) -> bool:
        """Whether to count coalescences. A genome's contigs that are not diploid go without."""
        if is_wanted and not self.is_in_genome:
            note(Requirement("coalescences", tables.samples.ploidy == 2, diploid_needed(tables)))
        return is_wanted and tables.samples.ploidy == 2


class Edited(NamedTuple):
    tables: Tables
    #: What the proof must find true. The last is of `tables`.
    claims: list[Claim]
    stats: RemapStats | None = None
    #: Whatever else the edit's `result` and `report` need.
    details: Any = None

    @staticmethod
    def without_graph(details: Any) -> "Edited":
        """For a job that only reads."""
        return Edited(None, [], details=details)  # type: ignore[arg-type]


class Edit(ABC, Generic[JobOptions]):
    """Making one reads its side tables and refuses bad options. It is then sent to each worker."""

    #: Whether each stretch of a contig can be edited alone, so that a cohort may come in pieces.
    takes_pieces: ClassVar[bool] = False

    def __init__(self, options: JobOptions, second: Any = None, ancestral: object = None) -> None:
        self.options = options
        #: A second input with calls, and an ancestral source. The runner pairs their contigs.
        self.second, self.ancestral = second, ancestral
        #: How to read the first input.
        self.reading = InputOptions(
            contig=options.contig, threads=options.threads, progress=options.progress
        )
        #: How to read the second, if its contigs must have all its individuals.
        self.second_reading: InputOptions | None = None
        #: The files that it writes beside the graph, by a name for each.
        self.reports: dict[str, PathLike] = {}

    def known_contig(self, opened: Input) -> str | None:
        """For one graph, the contig that an ancestral source must be of."""
        return opened.contig

    def check_pairing(self, only_first: list[str], only_second: list[str]) -> None:
        """Refuse the contigs that only one of the two inputs has, if they will not do."""
        return

    @abstractmethod
    def apply(self, inputs: Inputs) -> Edited: ...

    def join_details(self, pieces: list[Edited]) -> Any:
        return None

    def check_reports(self) -> None:
        """Fail now if one could not be written later."""
        return

    def report(self, name: str, edited: Edited) -> bytes:
        """One contig's share of a report."""
        raise NotImplementedError

    def write_report(self, name: str, shares: Iterable[bytes]) -> None:
        raise NotImplementedError

    def result(self, grg: GRG, edited: Edited) -> Any:
        """What the public function returns for one graph."""
        return grg
