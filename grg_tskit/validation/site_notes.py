"""Compare what a graph remembers of its sites with what its source and the rules say."""

import numpy as np

from ..core.arrays import Array, run_of_rows
from ..core.labels import Labels, digests_of
from ..core.tables import DECLARED, LABELS, LINE_LABELS, NULL, SITE_LABELS
from .blocks import NOTE, Block, Stated, allele_digests
from .graph_sites import GraphSites
from .outcomes import Rules
from .result import Differences
from .screening import alike

_SOURCE_REF, _ANCESTRAL = NOTE["source_ref"], NOTE["ancestral"]
_PROBABILITY = NOTE["ancestral_probability"]


def _found(keys: Array, wanted: Array) -> Array:
    """The index of each wanted key, or NULL unless there is just one."""
    order = np.argsort(keys, kind="stable")
    first, last = (keys[order].searchsorted(wanted, side) for side in ("left", "right"))
    return np.where(last - first == 1, np.append(order, NULL)[first], NULL)


def _line_keys(block: Block, site_key: Array, source_ref: Array, digest: Array) -> Array:
    """A key for each ALT's line in the source, which no flip changes. A first row has none."""
    site, first = run_of_rows(block.offsets), block.offsets[:-1]
    is_former = digest[block.labels] == source_ref[site]
    allele = np.where(is_former, block.labels[first][site], block.labels)
    keys = np.where(site_key[site] == NULL, NULL, site_key[site] * len(block.alleles) + allele)
    keys[first] = NULL
    return keys


class NoteCheck:
    """A column counts only if both sides have it, but an edit's own result has to keep them all."""

    def __init__(self, graph: GraphSites, rules: Rules) -> None:
        self._graph, self._rules = graph, rules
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
        assert ours.notes is not None and theirs.notes is not None
        digest = allele_digests(ours.alleles)
        place, their_place = (
            theirs.position.searchsorted(b.position) * len(digest) for b in (ours, theirs)
        )
        counted = (
            _found(
                np.unique(place[run_of_rows(ours.offsets)] + ours.labels),
                their_place[run_of_rows(theirs.offsets)] + theirs.labels,
            )
            != NULL
        )
        counted[theirs.offsets[:-1]] = True
        right = self._rules.outcomes(theirs, counted)
        ref = ours.labels[ours.offsets[:-1]]
        partner = _found(their_place + right.ref, place + ref)
        paired, own = partner != NULL, ours.notes[ours.offsets[:-1]]

        old_ref, wanted = theirs.labels[theirs.offsets[:-1]], theirs.notes[theirs.offsets[:-1]]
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
        position = ours.position[run_of_rows(ours.offsets)]
        for column in (NOTE[name] for name in LINE_LABELS):
            differs = (
                (keys != NULL)
                & (row != NULL)
                & (ours.notes[:, column] != theirs.notes[row, column])
            )
            self._note(column, position, differs, False)

    def report(self, stated: Stated, differences: Differences) -> None:
        """Only now is it known which columns a cohort has."""
        for name, is_sure, positions in self._differences:
            if is_sure or self._rules.exact or name in stated.labels:
                message = f"the graph is wrong about {DECLARED[name]['description']}"
                for position in np.unique(positions).tolist():
                    differences.add("column", message, position)
