"""The names that a batch's symbolic ALTs must have beside a graph's, by the validator's rules."""

from collections import defaultdict
from dataclasses import replace

import numpy as np

from ...core.labels import texts_of
from ...core.tables import Mutations, Tables, code_alleles
from ...formats.cohorts.symbolic import name_suffix


def _symbolic(mutations: Mutations) -> dict[int, list[tuple[int, str, str]]]:
    """By position, the row, name and extent of each symbolic ALT."""
    is_symbolic = np.array([allele.startswith("<") for allele in mutations.alleles], bool)
    extents, found = texts_of(mutations.extent, len(mutations)), defaultdict(list)
    for row in np.flatnonzero(is_symbolic[mutations.alt]).tolist():
        name = mutations.alleles[mutations.alt[row]]
        found[int(mutations.position[row])].append((row, name, extents[row]))
    return found


def told_apart(graph: Tables, batch: Tables) -> Tables:
    """Two ALTs are one allele if they have one kind and one extent, whatever their names."""
    mutations = batch.mutations
    if mutations.extent is None:
        return batch
    ours, names = _symbolic(graph.mutations), mutations.text(mutations.alt)
    for position, listed in _symbolic(mutations).items():
        stated = {name: extent for _, name, extent in ours.get(position, ())}
        for row, name, extent in (entry for entry in listed if entry[2]):
            kind = name.removesuffix(name_suffix(extent)).removesuffix(">")
            plain, spelled_out = f"{kind}>", kind + name_suffix(extent)
            if stated.get(plain) == extent:
                names[row] = plain
            elif stated.get(plain) or spelled_out in stated:
                names[row] = spelled_out
        claimed = {(mutations.ref[row], names[row]) for row, _, extent in listed if extent}
        for row, name, extent in listed:
            if not extent and (mutations.ref[row], name) in claimed:
                names[row] = name[:-1] + name_suffix(None)
    alleles, codes = code_alleles([*names, *mutations.alleles])
    ref, alt = codes[len(names) :][mutations.ref], codes[: len(names)]
    return replace(batch, mutations=replace(mutations, ref=ref, alt=alt, alleles=alleles).sorted())
