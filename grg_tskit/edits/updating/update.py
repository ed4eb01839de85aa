"""One change to a graph's mutations, and the checks of its values."""

from dataclasses import dataclass
from typing import Any

from ...core.aliases import SampleIds
from ...core.arrays import Array
from ...core.errors import InputError, whole_number
from ...core.jit import kernel
from ...core.labels import to_bytes
from ...core.tables import MAX_POSITION, MAX_REF_BYTES


@dataclass(frozen=True, eq=False)
class Update:
    """Add the mutation (position, REF, ALT), or replace its carriers.

    `missing` replaces the samples with no call at the site. By default they stay as they are,
    except that a carrier has a call. A flipped site can be named by its source REF too.
    """

    #: The site's position.
    position: int
    #: The site's REF allele.
    ref: str
    #: The mutation's allele.
    alt: str
    #: All the samples that carry it, as ids, a mask, or names of individuals or populations.
    carriers: SampleIds
    #: All the samples with no call at the site, in the same way.
    missing: SampleIds | None = None


def checked_site(position: Any, alleles: list[Any]) -> int:
    """Check a position and its alleles, REF first. Return the position."""
    if not (type(position) is int and 0 <= position <= MAX_POSITION):
        position = whole_number("a position", position, 0, MAX_POSITION)
    try:
        encoded = list(map(to_bytes, alleles))
    except AttributeError:
        encoded = []
    if not encoded:
        raise InputError(f"the alleles at position {position} must be strings, not {alleles!r}")
    if len(set(encoded)) < len(alleles):
        raise InputError(f"the alleles at position {position} must differ, but are {alleles!r}")
    if len(encoded[0]) > MAX_REF_BYTES:
        raise InputError(
            f"REF at position {position} is longer than the {MAX_REF_BYTES:,} bytes a .grg holds"
        )
    return position


@kernel
def are_distinct(ids: Array, seen: Array) -> bool:
    """Whether these are different indexes of `seen`, which is all false between calls."""
    count = 0
    while count < len(ids) and 0 <= ids[count] < len(seen) and not seen[ids[count]]:
        seen[ids[count]] = True
        count += 1
    for index in range(count):
        seen[ids[index]] = False
    return count == len(ids)
