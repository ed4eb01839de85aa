"""Warn where `absent="ref"` gives REF to people whose real calls a filter may have dropped."""

import numpy as np

from ..core.arrays import Array, any_in_run
from ..core.findings import Occurrences, note
from ..core.tables import Mutations, Tables


def note_invented_calls(name: str, side: Tables, joined: Mutations, lacks_site: Array) -> None:
    """`lacks_site` flags the joined rows whose site this side of an addition does not have."""
    sites = np.flatnonzero(any_in_run(lacks_site, joined.site_offsets))
    if side.origin.lacks_sites and len(sites):
        template = (
            f"sites were filtered out of the {name}, so --absent ref may invent REF calls for its "
            "individuals at the {count} sites that it lacks, first at position {first}. Add before "
            "you filter, or filter both alike, or leave out --absent ref"
        )
        note(Occurrences(template, len(sites), str(joined.site_position[sites[0]])))
