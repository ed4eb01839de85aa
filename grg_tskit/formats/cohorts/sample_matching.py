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


def _place_of(name: str, column: dict[str, int], num_slots: int) -> tuple[int, int] | None:
    """A haploid graph calls the haplotypes of one individual `name_0`, `name_1` and so on."""
    if name in column:
        return column[name], 0
    stem, _, slot = name.rpartition("_")
    is_haplotype = stem in column and slot.isascii() and slot.isdigit() and int(slot) < num_slots
    return (column[stem], int(slot)) if is_haplotype else None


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
    places = [_place_of(name, column, len(ids) if ploidy == 1 else 0) for name in ids]
    found = [place for place in places if place is not None]
    used = {index for index, _ in found}
    absent = abridged([name for name, place in zip(ids, places, strict=True) if place is None], 4)
    unknown = abridged([name for name, index in column.items() if index not in used], 4)
    if absent or unknown or len(set(found)) != len(ids):
        lacks = {"it": absent, "the graph": unknown}
        cause = "; ".join(f"{who} lacks {names}" for who, names in lacks.items() if names)
        cause = cause or "the graph repeats a name"
        if absent and not unknown:
            cause += ". For updates to only some individuals, pass --partial"
        raise SampleMismatch(
            f"{where}: the samples are not the graph's individuals: {cause}. {HINT}"
        )
    column_of, slot = np.array(found).T
    return Layout(column_of, slot, 1) if ploidy == 1 else Layout.of_columns(column_of, ploidy)
