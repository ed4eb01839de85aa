"""Keep the symbolic ALTs of two inputs apart: `<DEL>` in each can be two deletions.

Edits match ALTs by name. In one input, a second `<DEL>` of a site is already `<DEL:END905>`, but
which of the two came second can differ between inputs.
"""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from ..core.errors import InputError
from ..core.tables import LINE_LABELS, Mutations, Tables, code_alleles
from ..formats.cohorts.symbolic import name_suffix
from .site_matching import SiteMatcher, site_rows, text_at


def _name_among(known: Mapping[str, str], alt: str, extent: str) -> str:
    """`known` has the extent of each of the graph's ALTs there. An empty one fits any."""
    suffix = name_suffix(extent)
    short = f"{alt.removesuffix(suffix)}>" if alt.endswith(suffix) else alt
    long = short[:-1] + suffix
    if known.get(short) == extent:
        return short
    return long if long in known or known.get(short) else alt


def named_as_in(graph: Mutations, batch: Tables) -> Tables:
    """The batch, in which a symbolic ALT has a name of the graph's only if it is that allele."""
    theirs = batch.mutations
    if theirs.extent is None:
        return batch
    alts, has_extent = theirs.text(theirs.alt), theirs.extent.coded.codes != 0
    rows = np.flatnonzero(has_extent & ~theirs.is_source_ref)
    in_graph, in_batch = SiteMatcher(graph), SiteMatcher(theirs)
    for row in rows[np.isin(theirs.position[rows], graph.position)].tolist():
        position, ref = int(theirs.position[row]), theirs.alleles[theirs.ref[row]]
        known = {alt: text_at(graph.extent, at) for at, _, alt in in_graph.rows_at(position)}
        alts[row] = name = _name_among(known, alts[row], text_at(theirs.extent, row))
        # An ALT without an extent gives up its name to one that is known to be the graph's.
        for other in site_rows(in_batch.rows_at(position), ref):
            if not has_extent[other] and alts[other] == name:
                alts[other] = name[:-1] + name_suffix(None)
    alleles, codes = code_alleles([*theirs.alleles, *alts])
    renamed = replace(theirs.recoded(codes, alleles), alt=codes[len(theirs.alleles) :])
    return replace(batch, mutations=renamed.sorted())


def check_same_extents(
    place: str, graph: Mutations, alts: Mapping[int, str], lines: Mapping[str, tuple[str, ...]]
) -> None:
    """Refuse an update of some individuals that would change the others' allele.

    `alts` has the ALT in each row of the graph's site, and `lines` the updates' labels by ALT.
    """
    for row, alt in alts.items():
        ours = text_at(graph.extent, row)
        theirs = lines[alt][LINE_LABELS.index("extent")] if alt in lines else ""
        if ours and theirs and theirs != ours:
            raise InputError(
                f"{place}: {alt} has {theirs}, but the graph's has {ours}, so they are two "
                f"alleles. Name this one {alt[:-1]}{name_suffix(theirs)} in the updates"
            )
