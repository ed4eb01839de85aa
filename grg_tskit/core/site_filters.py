"""The conditions that a subset puts on sites. The edit and its proof each evaluate them."""

from typing import Any, NamedTuple

from .arrays import Array


class SiteFilters(NamedTuple):
    #: These judge a site as the input has it. It must lie in an interval of each array.
    intervals: tuple[Array, ...] = ()
    ids: frozenset[str] | None = None
    pass_only: bool = False
    resolved: bool = False
    #: These judge what the kept samples leave of it.
    snvs: bool = False
    biallelic: bool = False
    max_missing: float = 1.0
    frequency: tuple[float, float] = (0.0, 1.0)

    def recorded(self) -> dict[str, Any]:
        """What a provenance record says of those that are on. Lists are only counted."""
        active = {
            "num_intervals": [len(bounds) for bounds in self.intervals],
            "num_ids": len(self.ids or ()),
            **{
                name: getattr(self, name) for name in ("pass_only", "resolved", "snvs", "biallelic")
            },
        }
        active = {name: value for name, value in active.items() if value}
        if self.max_missing < 1:
            active["max_missing"] = self.max_missing
        if self.frequency != (0, 1):
            active["min_frequency"], active["max_frequency"] = self.frequency
        return active
