"""Compare what a graph and its source say of their samples."""

import numpy as np

from ..core.display import abridged
from ..core.individuals import population_name
from ..core.labels import ids_of
from ..core.tables import NULL, Samples, Tables
from ..formats.contigs import may_be
from .blocks import Source, Stated
from .outcomes import Rules
from .result import Differences


def _check_populations(samples: Samples, stated: Stated, differences: Differences) -> None:
    if stated.populations is None or stated.population is None:
        return
    if stated.is_export and not samples.populations:  # They are a genealogy's own.
        return
    ours, theirs = (
        [population_name(*pair) for pair in enumerate(listed)]
        for listed in (samples.populations, stated.populations)
    )
    if ours != theirs:
        names = abridged(ours) or "none", abridged(theirs)
        differences.add("samples", "the populations are {}, but the source's are {}".format(*names))
    else:
        moved = (samples.population != stated.population) & (stated.population != NULL)
        differences.add("samples", "in another population than in the source", None, moved)


def _check_names(
    ours: tuple[str, ...] | None, theirs: tuple[str, ...], differences: Differences
) -> None:
    if ours is None:
        differences.add("samples", "the source has individual names, but the graph has none")
    elif len(ours) == len(theirs) and ours != theirs:
        index = int(np.argmax(np.array(ours, object) != np.array(theirs, object)))
        message = f"individual {index} has the name {ours[index]!r}, but {theirs[index]!r}"
        differences.add("samples", f"{message} in the source")


def _check_origins(tables: Tables, stated: Stated, exact: bool, differences: Differences) -> None:
    length, nodes = tables.origin.contig_length, tables.samples.source_node
    if stated.contig_length not in (None, length) and (exact or length is not None):
        differences.add("column", f"the contig's length is {length}, not {stated.contig_length}")
    if stated.source_node is not None and (exact or (nodes and stated.source_node.max() != NULL)):
        moved = ids_of(nodes, len(stated.source_node)) != stated.source_node
        differences.add("column", "the graph is wrong about the source's node", None, moved)


def check_fields(tables: Tables, source: Source, rules: Rules, differences: Differences) -> None:
    samples, stated = tables.samples, source.stated()
    ours, theirs = samples.individual_ids, stated.names
    if rules.strict:
        _check_origins(tables, stated, rules.exact, differences)
        if stated.ploidy not in (None, samples.ploidy):
            message = f"the ploidy is {samples.ploidy}, but the source's is {stated.ploidy}"
            differences.add("samples", message)
        if stated.phased not in (None, samples.phased):
            has, lacks = ("source", "graph") if stated.phased else ("graph", "source")
            differences.add(
                "samples", f"the phasing differs: the {has} is phased, the {lacks} is not"
            )
        if theirs is not None:
            _check_names(ours, theirs, differences)
        _check_populations(samples, stated, differences)
        contig = tables.origin.contig
        if contig and stated.contig and not may_be(contig, stated.contig):
            differences.add("contig", f"the contig is {contig!r}, the source's {stated.contig!r}")
    elif not source.by_name:
        if stated.phased and not samples.phased:
            differences.add("samples", "the source is phased, but the graph is not")
        elif not samples.phased and stated.ploidy != samples.ploidy:
            differences.add("samples", "the graph and the source differ in ploidy")
        if ours and theirs and ours != theirs and sorted(ours) == sorted(theirs):
            differences.add("samples", "the graph has the source's individuals in another order")
