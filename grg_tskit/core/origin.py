"""What a graph remembers beside its genotypes: its chromosome, and the steps that made it."""

from __future__ import annotations

from typing import Any, NamedTuple

from .version import __version__

#: One step, in tskit's provenance schema.
Provenance = dict[str, Any]


class Piece(NamedTuple):
    """Which part of a split graph this is."""

    number: int  # from 0
    total: int
    whole_range: tuple[int, int]
    split: str  # the same for all the pieces of one graph and window
    parent: Piece | None = None  # what the whole was, if it was a piece itself


class PolarizedBy(NamedTuple):
    """The rules of a graph's last polarization, which later steps take as their defaults."""

    zero_based: bool = False
    high_confidence: bool = False
    indels: bool = False
    min_probability: float | None = None

    def stated(self) -> dict[str, Any]:
        return {name: rule for name, rule in self._asdict().items() if rule is not None}


class Origin(NamedTuple):
    contig: str | None = None
    provenances: tuple[Provenance, ...] = ()
    piece: Piece | None = None
    #: The furthest that a site was moved from its source's position, to make it a whole number.
    moved_by: float = 0.0
    contig_length: int | None = None
    polarized_by: PolarizedBy | None = None
    #: Whether some REFs came from a file that does not know which allele is the reference's.
    provisional_refs: bool = False

    def after(self, command: str, **parameters: Any) -> Origin:
        """Add a step. Equal inputs must give equal files, so it names no path, time or machine."""
        record = {
            "schema_version": "1.0.0",
            "software": {"name": "grg-tskit", "version": __version__},
            "parameters": {"command": command, **parameters},
            "environment": {},
        }
        return self._replace(provenances=(*self.provenances, record))

    def amended(self, **parameters: Any) -> Origin:
        """Add to the record of the last step."""
        *earlier, last = self.provenances
        last = last | {"parameters": last["parameters"] | parameters}
        return self._replace(provenances=(*earlier, last))

    def named(self, contig: str | None) -> Origin:
        """Take this contig, unless there is one already."""
        return self._replace(contig=self.contig or contig)


def lines_left_out(origin: Origin) -> dict[str, int]:
    """By cause, the lines of its cohort that the graph does not have. It is only for showing."""
    parameters = origin.provenances[0].get("parameters") if origin.provenances else None
    return parameters.get("lines_left_out", {}) if isinstance(parameters, dict) else {}


def describe(record: Provenance) -> str:
    """A step in one line, with the options that are not off."""
    software, parameters = (
        dict(part) if isinstance(part := record.get(key), dict) else {}
        for key in ("software", "parameters")
    )
    command = parameters.pop("command", "?")
    options = [
        f"{name}={value}"
        for name, value in parameters.items()
        if value is not None and value is not False
    ]
    return f"{command}({', '.join(options)}), {software.get('name')} {software.get('version')}"
