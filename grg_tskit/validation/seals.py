"""Prove that pieces, each proved already, came whole through being sent and joined."""

import hashlib
from collections.abc import Iterator, Sequence
from itertools import pairwise

import numpy as np

from ..core.arrays import Array, offsets_of
from ..core.errors import ValidationError
from ..core.labels import digests_of
from ..core.tables import Tables
from .bases import is_join_of
from .invariants import check_nodes
from .result import Differences
from .traversal import totals


def _columns(tables: Tables, seed: int) -> Iterator[Array]:
    topology, mutations = tables.topology, tables.mutations
    yield from (mutations.position, mutations.time)
    for codes in (mutations.ref, mutations.alt):
        yield digests_of(mutations.allele_labels(codes), len(codes))
    for labels in mutations.columns("labels").values():
        yield digests_of(labels, len(mutations))
    random = np.random.default_rng(seed)
    keys = random.integers(2**64, size=(2, topology.num_samples), dtype=np.uint64)
    for values in [*keys, *([] if tables.coalescences is None else [tables.coalescences])]:
        sums = totals(topology, values, capped=False)
        yield from (sums[mutations.node], sums[mutations.missing])


def seals(tables: Tables, seed: int, sizes: Sequence[int]) -> list[bytes]:
    """A hash of all that the graph says of each run of so many mutations."""
    hashes, spans = [hashlib.sha256() for _ in sizes], list(pairwise(offsets_of(sizes).tolist()))
    for column in _columns(tables, seed):
        for seal, (start, end) in zip(hashes, spans, strict=True):
            seal.update(column[start:end].tobytes())
    return [seal.digest() for seal in hashes]


def check_join(tables: Tables, seed: int, pieces: Sequence[Tables], expected: list[bytes]) -> None:
    differences = Differences(tables.samples, (), most=0)
    check_nodes(tables, differences)
    sizes = [len(piece.mutations) for piece in pieces]
    is_whole = not differences.count and sum(sizes) == len(tables.mutations)
    is_whole &= is_join_of(tables.coverage, [piece.coverage for piece in pieces])
    if not is_whole or seals(tables, seed, sizes) != expected:
        raise ValidationError("the joined graph differs from the pieces that were proved")
