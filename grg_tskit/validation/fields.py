"""Compare what a graph and its source say of their samples and of their sites."""

import numpy as np

from ..core.arrays import Array
from ..core.display import abridged
from ..core.individuals import population_name
from ..core.labels import Labels, digests_of, ids_of
from ..core.tables import DECLARED, LABELS, LINE_LABELS, NULL, SITE_LABELS, Samples, Tables
from ..formats.contigs import may_be
from .blocks import NOTE, Block, Stated, Truth, alike, allele_digests
from .graph_sites import GraphSites
from .outcomes import Rules
from .result import Differences

_SOURCE_REF, _ANCESTRAL = NOTE["source_ref"], NOTE["ancestral"]
_PROBABILITY = NOTE["ancestral_probability"]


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


def _check_names(samples: Samples, theirs: tuple[str, ...], differences: Differences) -> None:
    ours = samples.individual_ids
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


def check_fields(tables: Tables, source: Truth, rules: Rules, differences: Differences) -> None:
    samples, stated = tables.samples, source.stated()
    ours, theirs = samples.individual_ids, stated.names
    if rules.strict:
        _check_origins(tables, stated, rules.exact, differences)
        if stated.ploidy not in (None, samples.ploidy):
            message = f"the ploidy is {samples.ploidy}, but the source's is {stated.ploidy}"
            differences.add("samples", message)
        if stated.phased not in (None, samples.phased):
            has, lacks = ("source", "graph") if stated.phased else ("graph", "source")
            message = f"the phasing differs: the {has} is phased, the {lacks} is not"
            differences.add("samples", message)
        if theirs is not None:
            _check_names(samples, theirs, differences)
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


def _found(keys: Array, wanted: Array) -> Array:
    """The index of each wanted key, or NULL unless there is just one."""
    order = np.argsort(keys, kind="stable")
    first, last = (keys[order].searchsorted(wanted, side) for side in ("left", "right"))
    return np.where(last - first == 1, np.append(order, NULL)[first], NULL)


def _line_keys(block: Block, site_key: Array, source_ref: Array, digest: Array) -> Array:
    """A key for each ALT's line in the source, which no flip changes. A first row has none."""
    site, first = block.site_of_row, block.first
    is_former = digest[block.labels] == source_ref[site]
    allele = np.where(is_former, block.labels[first][site], block.labels)
    keys = np.where(site_key[site] == NULL, NULL, site_key[site] * len(block.alleles) + allele)
    keys[first] = NULL
    return keys


class NoteCheck:
    """A column counts only if both sides have it, but an edit's own result has to keep them all."""

    def __init__(self, graph: GraphSites, rules: Rules, has_tree_states: bool) -> None:
        self._graph, self._rules = graph, rules
        self._replaces_states = has_tree_states and graph.tables.origin.polarized_by is not None
        columns = graph.tables.mutations.columns("labels")
        self._names = [name for name in LABELS if rules.exact or columns[name]]
        #: A column, whether the difference holds even if the source lacks it, and the positions.
        self._differences: list[tuple[str, bool, Array]] = []

    def _note(self, column: int, position: Array, differs: Array, is_sure: Array | bool) -> None:
        for sure in (False, True) if LABELS[column] in self._names and differs.any() else ():
            self._differences.append((LABELS[column], sure, position[differs & (is_sure == sure)]))

    def compare(self, sites: Array, source: Block) -> None:
        """`sites` are the graph's at the positions of the source's block."""
        if not (self._names and self._rules.strict and len(sites)):
            return
        ours, theirs = alike(self._graph.noted(sites), source)
        digest = allele_digests(ours.alleles)
        # An allele's key is its label, plus a number that stands for its position.
        place = theirs.position.searchsorted(ours.position) * len(digest)
        their_place = theirs.position.searchsorted(theirs.position) * len(digest)
        held = np.unique(place[ours.site_of_row] + ours.labels)
        counted = _found(held, their_place[theirs.site_of_row] + theirs.labels) != NULL
        counted[theirs.first] = True
        right = self._rules.outcomes(theirs, counted)
        ref = ours.labels[ours.first]
        partner = _found(their_place + right.ref, place + ref)
        paired, own = partner != NULL, ours.notes[ours.first]

        old_ref, wanted = theirs.labels[theirs.first], theirs.notes[theirs.first]
        if self._replaces_states:
            is_from_trees = (wanted[:, NOTE["source_id"]] != 0) & (wanted[:, _SOURCE_REF] == 0)
            wanted[is_from_trees, _ANCESTRAL] = 0
        source_ref = np.where(wanted[:, _SOURCE_REF] == 0, digest[old_ref], wanted[:, _SOURCE_REF])
        wanted[:, _SOURCE_REF] = np.where(source_ref == digest[right.ref], 0, source_ref)
        wanted[right.resolved, _ANCESTRAL] = digest[right.ref[right.resolved]]
        chances = None if right.probability is None else Labels.of_floats(right.probability)
        wanted[right.resolved, _PROBABILITY] = digests_of(chances, len(old_ref))[right.resolved]
        is_sure = {
            _PROBABILITY: (right.resolved & (chances is not None))[partner],
            _SOURCE_REF: (right.ref != old_ref)[partner],
            _ANCESTRAL: right.resolved[partner],
        }
        for column in (NOTE[name] for name in SITE_LABELS):
            differs = paired & (own[:, column] != wanted[partner, column])
            self._note(column, ours.position, differs, is_sure.get(column, False))

        # Where REF stays, so does each ALT's line.
        stays = paired & (right.ref == old_ref)[partner]
        source_ref[partner[stays]] = 0
        keys = _line_keys(ours, partner, source_ref[partner], digest)
        row = _found(_line_keys(theirs, np.arange(len(old_ref)), source_ref, digest), keys)
        position = ours.position[ours.site_of_row]
        for column in (NOTE[name] for name in LINE_LABELS):
            differs = ours.notes[:, column] != theirs.notes[row, column]
            self._note(column, position, differs & (keys != NULL) & (row != NULL), False)

    def report(self, stated: Stated, differences: Differences) -> None:
        """Only now is it known which columns a cohort has."""
        labels = stated.labels - ({"ancestral"} if self._replaces_states else set())
        for name, is_sure, positions in self._differences:
            if is_sure or self._rules.exact or name in labels:
                message = f"the graph is wrong about {DECLARED[name]['description']}"
                for position in np.unique(positions).tolist():
                    differences.add("column", message, position)
