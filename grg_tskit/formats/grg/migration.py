"""Work out what a graph knows, from a file that was written before graphs stored it."""

from dataclasses import replace

import numpy as np

from ...core.labels import overlaid
from ...core.origin import Origin
from ...core.tables import Tables
from ..tree_sequences.trees_reader import stated_ancestors

#: The steps that bring in no site from elsewhere, and change no REF.
_KEEPING_REFS = (
    "convert",
    "delete_mutations",
    "keep_intervals",
    "keep_samples",
    "optimize",
    "split",
    "subset",
    "unpolarize",
    "with_coalescences",
)


def _is_wholly_from_trees(origin: Origin) -> bool:
    steps = (record.get("parameters") for record in origin.provenances)
    commands = [step.get("command") if isinstance(step, dict) else None for step in steps]
    return commands[:1] == ["from_tree_sequence"] and all(c in _KEEPING_REFS for c in commands[1:])


def with_tree_ancestry(tables: Tables) -> Tables:
    """Give each site that came from trees its ancestral state, which conversion made its REF.

    A polarized graph keeps what its source resolved, and no more. A file with no site ids has only
    its steps to tell where its sites came from, and one with no footer has nothing.
    """
    mutations = tables.mutations
    if tables.origin.polarized_by is not None:
        return tables
    if mutations.source_id is not None:
        is_from_trees = mutations.source_id.coded.codes != 0
    elif _is_wholly_from_trees(tables.origin):
        is_from_trees = np.ones(len(mutations), bool)
    else:
        return tables
    if mutations.ancestral is not None:  # A polarized batch brought these.
        is_from_trees &= mutations.ancestral.coded.codes == 0
    rows = np.flatnonzero(is_from_trees & ~mutations.is_flipped)
    states = mutations.allele_labels(stated_ancestors(mutations.alleles, mutations.ref[rows]))
    ancestral = overlaid(mutations.ancestral, len(mutations), rows, states)
    return replace(tables, mutations=replace(mutations, ancestral=ancestral))
