"""Tree sequences: loading them, and which samples and positions a graph of one has."""

import contextlib
import json
import os
from itertools import pairwise
from typing import Any

import numpy as np

from ...core.aliases import Ids, PositionTransform, TreeSequence, TreesLike
from ...core.arrays import Array, distinct_ids
from ...core.bases import END
from ...core.display import logged
from ...core.errors import FileAccessError, FileFormatError, InputError
from ...core.individuals import NOT_IN_A_NAME, is_name
from ...core.labels import to_text
from ...core.paths import PathLike
from ...core.signals import killable
from ...core.tables import MAX_POSITION, NULL, code_alleles
from ..outputs import replacing
from ..registry import file_kind

EXPORT_COMMAND, SIMULATE_COMMAND = "to_tree_sequence", "simulate"
#: An export's ancestral state where none is known. A mutation above each root then gives REF.
UNKNOWN_STATE = "?"
#: The ancestral states that name no allele.
NO_ANCESTOR = UNKNOWN_STATE, "N", "n"


def _step(record: str, *commands: str) -> dict[str, Any] | None:
    """The parameters in a provenance record, if it is of one of these commands."""
    with contextlib.suppress(ValueError, TypeError, KeyError, RecursionError):
        if (step := json.loads(record)["parameters"])["command"] in commands:
            return step
    return None


def _export_step(record: str) -> dict[str, Any] | None:
    return _step(record, EXPORT_COMMAND)


def contig_of(trees: TreesLike) -> str | None:
    """The chromosome that we simulated them as, or wrote them from. A file is not loaded for it."""
    records = list[str]()
    if not isinstance(trees, str | os.PathLike):
        records = [row.record for row in trees.provenances()]
    elif file_kind(trees) == "trees":
        import kastore

        # Loading the trees names any damage.
        with contextlib.suppress(Exception), kastore.load(os.fspath(trees)) as store:
            offsets = store["provenances/record_offset"][1:-1].astype(int)
            records = list(map(to_text, map(bytes, np.split(store["provenances/record"], offsets))))
    steps = (_step(text, EXPORT_COMMAND, SIMULATE_COMMAND) for text in records if "contig" in text)
    contig = [{}, *filter(None, steps)][-1].get("contig")
    return contig if is_name(contig) else None


def _last_export(ts: TreeSequence) -> dict[str, Any] | None:
    return _export_step(ts.provenance(-1).record) if ts.num_provenances else None


def is_export(ts: TreeSequence) -> bool:
    """Whether the last step that made these trees wrote them from a graph."""
    return _last_export(ts) is not None


def stored_facts(ts: TreeSequence) -> dict[str, Any]:
    """If the trees only store a graph: what it knew and they have no place for."""
    step = _last_export(ts)
    return {} if step is None or step.get("genealogy") else step


def marks_unknown_states(ts: TreeSequence) -> bool | None:
    """Whether the export that these trees stem from used `UNKNOWN_STATE`, or None without one.

    An early release wrote REF as every site's ancestral state, so its states tell nothing.
    """
    records = (row.record for row in reversed(ts.provenances()) if EXPORT_COMMAND in row.record)
    step = next(filter(None, map(_export_step, records)), None)
    return None if step is None else "unknown_ancestral" in step


def stated_ancestors(alleles: tuple[str, ...], states: Array) -> Array:
    """The allele codes of some ancestral states, with NULL for a state that names no allele."""
    codes = [NULL if allele in NO_ANCESTOR else code for code, allele in enumerate(alleles)]
    return np.array(codes, np.int32)[states]


def as_tree_sequence(source: TreesLike) -> TreeSequence:
    """A `tskit.TreeSequence`, from itself or from a `.trees` or `.tsz` file."""
    import tskit

    if isinstance(source, tskit.TreeSequence):
        return source
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"expected a tree sequence or a path, not {type(source).__name__}")
    kind = file_kind(source)
    if kind not in ("trees", "tsz"):
        raise FileFormatError(f"{source}: not a tree sequence (.trees or .tsz)")
    try:
        with logged("Loading the trees"), killable():
            if kind == "trees":
                return tskit.load(os.fspath(source))
            import tszip

            return tszip.decompress(os.fspath(source))
    except Exception as error:  # tskit, zipfile, zarr and the codecs each raise their own.
        cause = str(error) or type(error).__name__
        raise FileFormatError(f"{source}: cannot load the tree sequence: {cause}") from error


def write_tree_sequence(ts: TreeSequence, path: PathLike) -> None:
    import tskit

    with replacing(path) as file:
        try:
            ts.dump(file)
        except tskit.TskitException as error:
            raise FileAccessError(f"{path}: cannot write: {error}") from error


def sample_nodes(ts: TreeSequence, samples: Ids | None) -> Array:
    """The tree-sequence node of each sample of the graph."""
    nodes = ts.samples() if samples is None else distinct_ids("samples", samples, ts.num_nodes)
    if len(nodes) == 0:
        raise InputError("there are no samples, and a GRG needs at least one")
    return np.array(nodes, np.int32)


def _spread(exact: Array) -> Array:
    """Round, then move the fewest steps that make the positions differ.

    Fractional sites give way to whole-number ones, which move only when there is no room.
    """
    rank = np.arange(len(exact))
    # In terms of position - rank, "strictly increasing" is "never decreasing".
    level = np.rint(exact).astype(np.int64) - rank
    whole = np.where(exact == np.rint(exact), level, MAX_POSITION)
    # One that the sites before it crowd out has to move, so it cannot hold them back.
    floor = np.maximum.accumulate(np.where(whole < MAX_POSITION, whole, 0).clip(0))
    whole[whole < floor] = MAX_POSITION
    ceiling = np.minimum.accumulate(whole[::-1])[::-1]
    return np.maximum.accumulate(np.minimum(level, ceiling).clip(0)) + rank


def site_positions(exact: Array, transform: PositionTransform | None) -> Array:
    """The whole-number position of each site, strictly increasing."""
    if transform is not None:
        if not callable(transform):
            raise InputError("position_transform must be a function of an array of positions")
        shape, exact = exact.shape, np.asarray(transform(exact.copy()))
        if exact.shape != shape or exact.dtype.kind not in "iuf":
            raise InputError("position_transform must return one number for each site")
        if np.any(exact != np.floor(exact)) or np.any(exact < 0):
            raise InputError("position_transform must return whole numbers, none negative")
        if len(tied := np.flatnonzero(exact[1:] <= exact[:-1])):
            raise InputError(
                f"position_transform would merge or reorder sites {tied[0]} and {tied[0] + 1}; "
                "it must return strictly increasing positions"
            )
    if len(exact) and exact[-1] >= MAX_POSITION:
        raise InputError(f"a position is {exact[-1]:g}, but the limit is {MAX_POSITION:,}")
    positions = exact.astype(np.int64)
    return positions if np.array_equal(positions, exact) else _spread(exact)


def transformed(
    exact: Array, positions: Array, transform: PositionTransform | None, others: Array
) -> Array | None:
    """Other positions than the sites' in the graph's units, or None if the transform cannot say.

    They go in behind the sites, since a transform may count those or look them up.
    """
    if transform is None:
        return others
    try:
        with np.errstate(all="ignore"):
            sites, found = np.split(np.asarray(transform(np.append(exact, others))), [len(exact)])
        after, bounds = exact.searchsorted(others), np.concatenate([[0], positions, [END]])
        is_in_order = (bounds[after] <= found) & (found <= bounds[after + 1])
        agrees = np.array_equal(sites, positions) and len(found) and is_in_order.all()
    except Exception:  # The caller's function is only obliged to work on the sites.
        return None
    return found.astype(float) if agrees else None


def _distinct_states(data: Array, offsets: Array) -> tuple[list[str], Array]:
    """The texts in a ragged column, and the index of each row's among them."""
    if np.all(np.diff(offsets) == 1):
        letters = data.view(np.uint8)
        is_present = np.zeros(256, bool)
        is_present[letters] = True
        texts = [to_text(bytes([letter])) for letter in np.flatnonzero(is_present).tolist()]
        return texts, (np.cumsum(is_present, dtype=np.int32) - 1)[letters]
    text = data.tobytes()
    return [to_text(text[a:b]) for a, b in pairwise(offsets.tolist())], np.arange(len(offsets) - 1)


def coded_states(tables: Any) -> tuple[tuple[str, ...], Array, Array]:
    """The distinct alleles, and the index among them of each site's and each mutation's state."""
    sites, mutations = tables.sites, tables.mutations
    refs, ref = _distinct_states(sites.ancestral_state, sites.ancestral_state_offset)
    alts, alt = _distinct_states(mutations.derived_state, mutations.derived_state_offset)
    alleles, codes = code_alleles(refs + alts)
    return alleles, codes[ref], codes[len(refs) :][alt]


def _readable_name(ts: TreeSequence, index: int) -> str:
    try:
        name = ts.population(index).metadata["name"]
    except Exception:  # Each codec raises its own, and metadata need not be a mapping.
        name = None
    return str(name) if is_name(name) else f"pop_{index}"


def population_metadata(ts: TreeSequence) -> tuple[str, ...]:
    """Each population's metadata if that is text, and otherwise its name. pygrgl needs text."""
    table = ts.tables.populations
    metadata, codec = table.metadata.tobytes(), (table.metadata_schema.schema or {}).get("codec")
    texts = (to_text(metadata[a:b]) for a, b in pairwise(table.metadata_offset.tolist()))
    return tuple(
        text
        if codec in (None, "json") and not NOT_IN_A_NAME.search(" ".join(text.split()))
        else _readable_name(ts, index)
        for index, text in enumerate(texts)
    )
