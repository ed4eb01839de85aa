"""Read a `.grg` file, checking everything that a kernel will rely on."""

from dataclasses import replace
from functools import lru_cache
from itertools import pairwise
from typing import Any

import numpy as np

from ...core.arrays import Array, run_offsets
from ...core.bases import END, Bases
from ...core.coverage import FLAGS, STRETCHES, Coverage
from ...core.display import logged
from ...core.errors import FileFormatError, warn
from ...core.jit import at, helper, kernel
from ...core.labels import to_text
from ...core.paths import PathLike
from ...core.tables import (
    MAX_NODES,
    MAX_POPULATIONS,
    MAX_POSITION,
    NOT_COUNTED,
    NULL,
    UNKNOWN_TIME,
    Mutations,
    Samples,
    Tables,
    Topology,
    code_alleles,
)
from ...core.threads import FEW_EDGES, in_background
from ..files import GRG_MAGIC, is_grg, reading
from . import footer
from .footer import NAMES, SOURCE_NODES, column, split_footer
from .migration import migrated


class _Cursor:
    """Hands out a file's bytes in order. A size is checked before anything is allocated for it."""

    def __init__(self, path: PathLike, data: Array) -> None:
        self.path, self.data, self.place = path, data, 0

    def require(self, condition: object, cause: str) -> None:
        if not condition:
            raise footer.damaged(self.path, cause)

    def array(self, dtype: Any, count: int, section: str) -> Array:
        end = self.place + count * np.dtype(dtype).itemsize
        self.require(end <= len(self.data), f"it is truncated in the {section}")
        values = self.data[self.place : end].view(dtype)
        self.place = end
        return values

    def sized_bytes(self, section: str) -> Array:
        return self.array(np.uint8, int(self.array("<u8", 1, section)[0]), section)

    def string(self, section: str) -> bytes:
        length = 0
        for shift in range(0, 64, 7):
            byte = int(self.array(np.uint8, 1, section)[0])
            length |= (byte & 127) << shift
            if byte < 128:
                break
        self.require(byte < 128, f"a length in the {section} has no end")
        return self.array(np.uint8, length, section).tobytes()


@helper
def _read_varint(data: Array, place: int, end: int) -> tuple[int, int]:
    """The value, or -1 if it overruns `end` or five bytes, and the place after it."""
    value = 0
    shift = 0
    while place < end and shift < 35:
        byte = int(np.int64(data[at(place)]))
        place += 1
        value |= (byte & 127) << shift
        if byte < 128:
            return value, place
        shift += 7
    return -1, place


@kernel
def _decode_edges(data: Array, topology: Topology) -> int:
    """Fill in a topology whose offsets are still those of the lists in `data`.

    Return the first node whose list is bad, or -1.
    """
    num_samples, offsets, children = topology
    filled, place = 0, 0
    for node in range(len(offsets) - 1):
        end = offsets[node + 1]
        if end < place or end > len(data):
            return node
        if end > place:
            count, place = _read_varint(data, place, end)
            if count < 0 or count > len(children) - filled or (count and node < num_samples):
                return node
            child = 0
            for _ in range(count):
                gap, place = _read_varint(data, place, end)
                child += gap
                if gap < 0 or child >= node:
                    return node
                children[at(filled)] = child
                filled += 1
            if place != end:
                return node
        offsets[node + 1] = filled
    return -1


def _read_topology(
    cursor: _Cursor, data: Array, index: Array, samples: int, edges: int
) -> Topology:
    index = index.astype(np.int64)
    cursor.require(edges <= len(data), f"{edges:,} edges cannot fit in {len(data):,} bytes")
    cursor.require(index[0] == 0 and index[-1] == len(data), "the edge index has the wrong extent")
    topology = Topology(samples, index, np.empty(edges, np.int32))
    bad = _decode_edges(data, topology)
    cause = f"the children of node {bad} are corrupt or are not in topological order"
    cursor.require(bad < 0, cause)
    cursor.require(topology.offsets[-1] == edges, "it has fewer edges than its header says")
    return topology


def _read_nodes(cursor: _Cursor, count: int, num_nodes: int, section: str) -> Array:
    stored = cursor.array("<u4", count, section)
    absent = stored == footer.NO_NODE
    cursor.require(np.all(absent | (stored < num_nodes)), f"one of the {section} does not exist")
    nodes = stored.astype(np.int32)
    nodes[absent] = NULL
    return nodes


def _read_alleles(cursor: _Cursor, records: Array) -> tuple[tuple[str, ...], Array, Array]:
    """The distinct alleles, and each mutation's REF and ALT among them."""
    packed, ref_bytes = records["alleles"].copy(), records["ref_bytes"]
    is_long = (packed & np.uint64(1)).astype(bool)
    fits = is_long | (ref_bytes <= footer.SHORT_ALLELE_BYTES)
    cursor.require(np.all(fits), "a REF overruns its record")
    # With REF's length in the spare first byte, one word tells a short pair from any other.
    keys = (packed & ~np.uint64(0xFF)) | ref_bytes
    keys[is_long] = 0
    ordered = np.sort(keys)  # several times quicker than np.unique
    distinct = ordered[run_offsets(ordered)[:-1]]
    pair = np.searchsorted(distinct, keys)
    joined = [((k >> 8).to_bytes(7, "little").rstrip(b"\0"), k & 0xFF) for k in distinct.tolist()]
    pair[is_long] = len(joined) + np.arange(np.count_nonzero(is_long))
    joined += [(cursor.string("long alleles"), size) for size in ref_bytes[is_long].tolist()]
    cursor.require(all(size <= len(text) for text, size in joined), "a REF overruns its text")
    texts = [to_text(part) for text, size in joined for part in (text[:size], text[size:])]
    alleles, codes = code_alleles(texts)
    return alleles, codes[0::2][pair], codes[1::2][pair]


def _read_times(path: PathLike, stored: Array, minor: int) -> Array:
    """Versions 5.0 and 5.1 hold floats. In all of them pygrgl writes -1 when given no time."""
    time = stored.view(np.float32 if minor < 2 else np.int32)
    with np.errstate(invalid="ignore"):
        known = (time >= 0) & (time < UNKNOWN_TIME)
        unfit = np.count_nonzero((time > UNKNOWN_TIME) | (time < -1))
    if unfit:
        warn(f"{path}: {unfit:,} mutation times are out of the format's range, so are unknown")
    result = np.full(len(time), UNKNOWN_TIME, np.uint32)
    np.copyto(result, time, casting="unsafe", where=known)
    return result


def _read_populations(cursor: _Cursor, count: int, samples: int) -> tuple[tuple[str, ...], Array]:
    if count == 0:
        return (), np.full(samples, NULL, np.int32)
    cursor.require(count <= MAX_POPULATIONS, "it has too many populations")
    populations = tuple(to_text(cursor.string("populations")) for _ in range(count))
    population = cursor.array("<u2", samples, "populations").astype(np.int32)
    population[population == footer.NO_POPULATION] = NULL
    cursor.require(np.all(population < count), "a sample's population does not exist")
    return populations, population


def _read_coalescences(cursor: _Cursor, samples: int, nodes: int, ploidy: int) -> Array | None:
    """A diploid graph that is all samples has every count that it needs."""
    counts = cursor.array("<u4", nodes - samples, "coalescence counts")
    if np.all(counts == NOT_COUNTED) and (len(counts) or ploidy != 2):
        return None
    return np.concatenate([np.zeros(samples, np.uint32), counts])


def _read_individual_ids(cursor: _Cursor, count: int, width: str) -> tuple[str, ...]:
    data = cursor.sized_bytes("individual ids")
    index = cursor.array(width, count + 1, "individual ids").astype(np.int64)
    sizes = np.diff(index)
    is_sound = index[0] == 0 and index[-1] == len(data) and index.min() >= 0 and np.all(sizes >= 0)
    cursor.require(is_sound, "the index of the individual ids is corrupt")
    stated, found = data[index[:-1][sizes > 0]], sizes[sizes > 0] - 1
    cursor.require(np.array_equal(stated, found), "an individual id has the wrong length")
    return _names(data.tobytes(), index.tobytes())


@lru_cache(1)  # Each contig of a genome has the same.
def _names(text: bytes, index: bytes) -> tuple[str, ...]:
    spans = pairwise(np.frombuffer(index, np.int64).tolist())
    return tuple([to_text(text[start + 1 : end]) for start, end in spans])


def _read_file(path: PathLike) -> Array:
    with reading(path) as file:
        if not is_grg(file):
            raise FileFormatError(
                f"{path}: not a .grg file. `from_tree_sequence` and `from_vcf` read other inputs"
            )
        file.seek(0)
        return np.fromfile(file, np.uint8)


@logged("Loading the graph")
def read_grg(path: PathLike) -> Tables:
    data = _read_file(path)
    length, stored, origin, version, facts = split_footer(path, data.data)
    cursor = _Cursor(path, data[:length])
    header = footer.HEADER.unpack(cursor.array(np.uint8, footer.HEADER.size, "header").tobytes())
    magic, major, minor, ploidy, num_populations = header[:5]
    samples, count, nodes, edges, *bp_range, flags = header[5:]
    cursor.require(magic == GRG_MAGIC, "its first bytes are wrong")
    if major != footer.MAJOR:
        raise FileFormatError(
            f"{path}: .grg version {major}.{minor} cannot be read, only {footer.MAJOR}.x; "
            "build the graph again with a current GRGL"
        )
    cursor.require(0 < samples <= nodes <= MAX_NODES, f"{samples:,} samples in {nodes:,} nodes")
    cursor.require(ploidy and samples % ploidy == 0, f"{samples:,} samples of ploidy {ploidy}")
    width = "<u4" if minor < 2 else "<u8"

    lists = cursor.sized_bytes("edges"), cursor.array(width, nodes + 1, "edge index")
    topology = in_background(_read_topology, cursor, *lists, samples, edges, now=edges < FEW_EDGES)
    node = _read_nodes(cursor, count, nodes, "mutation nodes")
    records = cursor.array(footer.MUTATION, count, "mutations")
    position = records["position"].copy()
    cursor.require(np.all(position <= MAX_POSITION), f"a position is above {MAX_POSITION:,}")
    alleles, ref, alt = _read_alleles(cursor, records)
    populations, population = _read_populations(cursor, num_populations, samples)
    coalescences = _read_coalescences(cursor, samples, nodes, ploidy)
    ids = None
    if flags & footer.HAS_INDIVIDUAL_IDS:
        ids = _read_individual_ids(cursor, samples // ploidy, width)
    if flags & footer.HAS_MISSING:
        missing = _read_nodes(cursor, count, nodes, "missingness nodes")
    else:
        missing = np.full(count, NULL, np.int32)

    if extra := len(cursor.data) - cursor.place:
        cursor.require(minor > footer.MINOR, f"{extra:,} bytes follow its last section")
        raise FileFormatError(  # The missing calls are such a section to an older reader.
            f"{path}: version {major}.{minor} adds a section of {extra:,} bytes, without which "
            "the calls may be misread. Upgrade grg-tskit, or give the cohort's VCF or IGD"
        )
    time = _read_times(path, records["time"].copy(), minor)
    more = {field: column(path, stored, name, count, samples) for field, name in NAMES.items()}
    mutations = Mutations(
        position.view(np.int64), ref, alt, node, missing, time, alleles, **more
    ).sorted()
    sources = column(path, stored, SOURCE_NODES, samples, samples)
    outgroups = footer.increasing(path, stored, footer.OUTGROUPS, samples // ploidy).tolist()
    phased = not flags & footer.UNPHASED
    labels = Samples(ploidy, phased, population, populations, ids, sources, tuple(outgroups))
    tables = Tables(topology.result(), mutations, labels, coalescences, tuple(bp_range), origin)
    del data, cursor, lists, records, topology  # The file's bytes need not stay for the rest.
    if version < footer.VERSION:
        bounds = footer.increasing(path, stored, "callable_bounds", END + 1)
        return migrated(tables, facts, Bases(bounds) if "callable_bounds" in stored else None)
    known: dict[str, Any] = {name: facts.get(name, False) for name in FLAGS}
    known |= {name: footer.stretches(path, stored, name, samples) for name in STRETCHES}
    return replace(tables, coverage=Coverage(**known))
