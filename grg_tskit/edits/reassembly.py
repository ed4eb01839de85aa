"""Tell from what pieces remember whether they make a whole, and of what range."""

from collections import defaultdict
from collections.abc import Iterable
from itertools import islice
from typing import NamedTuple

from ..core.display import abridged
from ..core.origin import Piece


class Place(NamedTuple):
    """Where a graph belongs."""

    name: str
    bp_range: tuple[int, int]
    piece: Piece | None


def _covering(ranges: Iterable[tuple[int, int]]) -> tuple[int, int]:
    ends = [end for left, right in ranges if left < right for end in (left, right)]
    return min(ends, default=0), max(ends, default=0)


def _by_split(places: list[Place]) -> dict[tuple[str, int], list[tuple[str, Piece]]]:
    groups = defaultdict(list)
    for name, _, piece in places:
        if piece is not None:
            groups[piece.split, piece.total].append((name, piece))
    return groups


def _outermost(piece: Piece) -> str:
    return piece.split if piece.parent is None else _outermost(piece.parent)


def _doubled(group: list[tuple[str, Piece]]) -> list[str]:
    seen: dict[int, str] = {}
    for name, piece in group:
        if piece.number in seen:
            both = f"{seen[piece.number]} and {name}"
            return [f"A piece is doubled: {both} are both number {piece.number + 1} of their split"]
        seen[piece.number] = name
    return []


def _missing(group: list[tuple[str, Piece]]) -> str:
    (name, piece), present = group[0], {piece.number for _, piece in group}
    absent = list(islice((n + 1 for n in range(piece.total) if n not in present), 9))
    more = " and more" * (len(absent) > 8)
    return (
        f"The split of {name} has {piece.total:,} pieces, of which {piece.total - len(present):,} "
        f"are missing: number {abridged(absent[:8])}{more} from the left"
    )


def reassembled(places: list[Place]) -> tuple[Place, list[str]]:
    """Where the merged graph belongs, and a sentence for each thing that is amiss."""
    problems, whole_again = [], False
    splits = {_outermost(piece): name for name, _, piece in reversed(places) if piece}
    if len(splits) > 1:
        first, second, *_ = splits.values()
        problems.append(f"{first} is a piece from another split than {second}")
    # A whole set of pieces stands for the graph that was split, which may be a piece in turn.
    while whole := [
        group
        for (_, total), group in _by_split(places).items()
        if len({piece.number for _, piece in group}) == total
    ]:
        group, whole_again = whole[0], True
        name, piece = group[0]
        problems += _doubled(group)
        places = [p for p in places if p.piece is None or p.piece.split != piece.split]
        ranges = {piece.whole_range for _, piece in group}
        places.append(
            Place(name, _covering(ranges) if len(ranges) > 1 else piece.whole_range, piece.parent)
        )
    if len(places) == 1 and whole_again:
        return places[0], problems
    for group in _by_split(places).values():
        problems += [*_doubled(group), _missing(group)]
    return Place("", _covering(place.bp_range for place in places), None), problems
