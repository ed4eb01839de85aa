"""Write a `.grg` file, version 5.3."""

from collections.abc import Iterator
from functools import lru_cache
from typing import Any

import numpy as np

from ...core.arrays import Array, offsets_of
from ...core.display import logged
from ...core.jit import at, helper, kernel
from ...core.labels import to_bytes
from ...core.paths import PathLike
from ...core.tables import NOT_COUNTED, NULL, Mutations, Tables, Topology
from ...core.threads import FEW_EDGES, in_background
from ..files import GRG_MAGIC
from ..outputs import replacing
from . import footer
from .footer import encoded, with_footer

_MAX_VARINT_BYTES = 5


@helper
def _write_varint(data: Array, place: int, value: int) -> int:
    while value >= 128:
        data[at(place)] = (value & 127) | 128
        value >>= 7
        place += 1
    data[at(place)] = value
    return place + 1


@kernel
def _encode_edges(topology: Topology, data: Array, index: Array) -> None:
    _, offsets, children = topology
    place = 0
    for node in range(len(offsets) - 1):
        index[node] = place
        start, end = offsets[node], offsets[node + 1]
        if end > start:
            place = _write_varint(data, place, end - start)
            previous = 0
            for edge in range(start, end):
                place = _write_varint(data, place, children[at(edge)] - previous)
                previous = children[at(edge)]
    index[-1] = place


def _string(data: bytes) -> bytes:
    length, prefix = len(data), bytearray()
    while length >= 128:
        prefix.append(length & 127 | 128)
        length >>= 7
    return bytes([*prefix, length]) + data


def _edge_sections(topology: Topology) -> list[Array]:
    # Only the pages that get written take memory.
    data = np.empty(_MAX_VARINT_BYTES * (topology.num_nodes + len(topology.children)), np.uint8)
    index = np.empty(topology.num_nodes + 1, np.int64)
    _encode_edges(topology, data, index)
    return [index[-1:], data[: index[-1]], index]


def _node_section(nodes: Array) -> Array:
    return np.where(nodes == NULL, np.int32(footer.NO_NODE), nodes)


def _mutation_sections(mutations: Mutations) -> Iterator[Any]:
    alleles = [to_bytes(allele) for allele in mutations.alleles]
    limit = footer.SHORT_ALLELE_BYTES
    size = np.array([len(allele) for allele in alleles], np.uint64)
    word = np.array([int.from_bytes(allele[:limit], "little") for allele in alleles], np.uint64)
    has_zero = np.array([b"\0" in allele for allele in alleles], bool)  # would read as padding
    ref, alt = mutations.ref, mutations.alt
    ref_bytes = size[ref]
    is_long = (ref_bytes + size[alt] > limit) | has_zero[ref] | has_zero[alt]
    byte = np.uint64(8)
    packed = (word[ref] | (word[alt] << (ref_bytes * byte))) << byte
    packed[is_long] = 1

    records = np.zeros(len(mutations), footer.MUTATION)
    records["alleles"] = packed
    records["position"] = mutations.position
    records["time"] = mutations.time
    records["ref_bytes"] = ref_bytes
    yield records.view(np.uint8)
    pairs = zip(ref[is_long].tolist(), alt[is_long].tolist(), strict=True)
    yield b"".join(_string(alleles[r] + alleles[a]) for r, a in pairs)


@lru_cache(1)  # Each contig of a genome has the same.
def _id_section(individual_ids: tuple[str, ...]) -> list[Array]:
    ids = [to_bytes(name) for name in individual_ids]
    sizes = np.fromiter(map(len, ids), np.int64, len(ids))
    index = offsets_of(sizes + 1)
    data = np.frombuffer(bytearray(b"\0" + b"\0".join(ids)), np.uint8)
    data[index[:-1]] = sizes
    return [index[-1:], data, index]


def sections(tables: Tables) -> Iterator[Any]:
    """The file up to its footer, in pieces that are bytes or arrays."""
    topology, mutations, samples = tables.topology, tables.mutations, tables.samples
    has_missing = mutations.has_missing
    flags = (
        footer.HAS_INDIVIDUAL_IDS * (samples.individual_ids is not None)
        + footer.UNPHASED * (not samples.phased)
        + footer.HAS_MISSING * has_missing
    )
    yield footer.HEADER.pack(
        *(GRG_MAGIC, footer.MAJOR, footer.MINOR, samples.ploidy, len(samples.populations)),
        *(topology.num_samples, len(mutations), topology.num_nodes, len(topology.children)),
        *(*tables.bp_range, flags),
    )
    edges = in_background(_edge_sections, topology, now=len(topology.children) < FEW_EDGES)
    rows = [_node_section(mutations.node), *_mutation_sections(mutations)]
    yield from edges.result()
    yield from rows
    del edges, rows
    if samples.populations:
        yield b"".join(_string(to_bytes(population)) for population in samples.populations)
        codes = np.where(samples.population == NULL, footer.NO_POPULATION, samples.population)
        yield codes.astype(np.uint16)
    if tables.coalescences is None:
        yield np.full(topology.num_nodes - topology.num_samples, NOT_COUNTED, np.uint32)
    else:
        yield tables.coalescences[topology.num_samples :]
    if samples.individual_ids is not None:
        yield from _id_section(samples.individual_ids)
    if has_missing:
        yield _node_section(mutations.missing)


def file_pieces(tables: Tables) -> Iterator[Any]:
    columns = in_background(encoded, tables, now=len(tables.topology.children) < FEW_EDGES)
    return with_footer(sections(tables), tables, columns.result)


@logged("Saving the graph")
def write_grg(tables: Tables, path: PathLike) -> None:
    with replacing(path) as file:
        file.writelines(file_pieces(tables))
