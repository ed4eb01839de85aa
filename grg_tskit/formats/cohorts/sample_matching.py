"""Find each of a graph's samples among the haplotypes of a cohort."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...core.arrays import Array
from ...core.display import abridged
from ...core.errors import SampleMismatch
from ...core.tables import Samples
from .calls import Cohort

HINT = (
    "If the graph is of trees that lack these individuals, convert them with --individual-names "
    "and, if need be, --ploidy"
)


class Layout(NamedTuple):
    """Where each sample is: an individual's column, and a place in its calls."""

    column: Array
    slot: Array
    ploidy: int

    @staticmethod
    def of_columns(columns: Sequence[int] | Array, ploidy: int) -> "Layout":
        return Layout(np.repeat(columns, ploidy), np.tile(np.arange(ploidy), len(columns)), ploidy)


def _split_individuals(ids: Sequence[str], column: dict[str, int]) -> list[tuple[int, int] | None]:
    """A haploid graph calls the haplotypes of one individual `name_0`, `name_1` and so on."""
    places: list[tuple[int, int] | None] = []
    for name in ids:
        stem, _, slot = name.rpartition("_")
        if name in column:
            places.append((column[name], 0))
        else:
            is_part = stem in column and slot.isascii() and slot.isdigit() and int(slot) < len(ids)
            places.append((column[stem], int(slot)) if is_part else None)
    return places


def match_samples(cohort: Cohort, samples: Samples, chosen: Sequence[int] | None = None) -> Layout:
    """By name, or by order if either has no names. Only the `chosen` columns count."""
    ids, ploidy, where = samples.individual_ids, samples.ploidy, cohort.place(None)
    columns = range(len(cohort.names)) if chosen is None else chosen
    if ids is None or cohort.as_given:
        if len(columns) * ploidy != len(samples.population):
            count = len(samples.population) // ploidy
            raise SampleMismatch(
                f"{where}: {len(columns):,} samples for the graph's {count:,} individuals. {HINT}"
            )
        return Layout.of_columns(columns, ploidy)
    column = {cohort.names[index]: index for index in columns}
    places = [(column[name], 0) if name in column else None for name in ids]
    if ploidy == 1 and None in places:
        places = _split_individuals(ids, column)
    found = [place for place in places if place is not None]
    used = {index for index, _ in found}
    absent = abridged([name for name, place in zip(ids, places, strict=True) if place is None], 4)
    unknown = abridged([name for name, index in column.items() if index not in used], 4)
    causes = [f"it lacks {absent}"] * bool(absent) + [f"the graph lacks {unknown}"] * bool(unknown)
    if causes or len(set(found)) != len(ids):
        cause = "; ".join(causes) or "the graph repeats a name"
        cause += ". For updates to only some individuals, pass --partial" * (
            not unknown and bool(absent)
        )
        raise SampleMismatch(
            f"{where}: the samples are not the graph's individuals: {cause}. {HINT}"
        )
    column_of, slot = np.array(found).T
    return Layout(column_of, slot, 1) if ploidy == 1 else Layout.of_columns(column_of, ploidy)
