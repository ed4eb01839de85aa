"""r² between sites, from the counts of each pair of their alleles, or else from dosages."""

from collections.abc import Iterable, Iterator
from functools import partial
from typing import Any

import numpy as np

from ..core.aliases import SampleSets
from ..core.arrays import Array, distinct_ids, offsets_of, run_of_rows, unpack_bits
from ..core.errors import InputError
from ..core.tables import SPANNING, Tables
from ..topology.variants import variants
from .choices import membership_of
from .dosages import dosage_blocks

MAX_PAIRS = 100_000_000
SITES_AT_ONCE, BYTES_AT_ONCE = 256, 1024
#: The powers of two sites' dosages whose products a correlation needs the sums of.
_POWERS = (0, 0), (1, 0), (0, 1), (2, 0), (0, 2), (1, 1)
#: Some sites' rows of bits, and each site's first row.
Tile = tuple[Array, Array]


def _has_only_dosages(tables: Tables) -> bool:
    return not tables.samples.phased and tables.samples.ploidy > 1


def _site_rows(tables: Tables, sites: Array, among: Array) -> Iterator[Array]:
    """For each site, flags for each allele, or else the two rows of its `Dosages`."""
    if _has_only_dosages(tables):
        for block in dosage_blocks(tables, among, False, 1, sites):
            yield from (unpack_bits(rows, len(among))[:, among] for rows in np.stack(block, axis=1))
        return
    for variant in variants(tables, sites, None if among.all() else np.flatnonzero(among)):
        alts = enumerate(variant.alleles[1 : variant.num_alleles], 1)
        alleles = np.array([0, *(index for index, alt in alts if alt != SPANNING)])
        yield np.equal(variant.genotypes, alleles[:, None])


def _tiles(tables: Tables, sites: Array, among: Array) -> list[Tile]:
    rows = [np.packbits(flags, axis=1) for flags in _site_rows(tables, sites, among)]
    groups = (rows[at : at + SITES_AT_ONCE] for at in range(0, len(rows), SITES_AT_ONCE))
    return [(np.vstack(group), offsets_of(list(map(len, group)))) for group in groups]


def _r2(first: Tile, second: Tile) -> Array:
    """The r² of each pair of alleles, weighted by the frequency of that haplotype."""
    both = np.zeros((len(first[0]), len(second[0])))
    for at in range(0, first[0].shape[1], BYTES_AT_ONCE):
        left, right = (
            np.unpackbits(bits[:, at : at + BYTES_AT_ONCE], axis=1).astype(np.float32)
            for bits, _ in (first, second)
        )
        both += left @ right.T
    rows, columns = first[1][:-1], second[1][:-1]
    row_site, column_site = run_of_rows(first[1]), run_of_rows(second[1])
    a = np.add.reduceat(both, columns, axis=1)[:, column_site]
    b, n = (np.add.reduceat(counts, rows)[row_site] for counts in (both, a))
    with np.errstate(invalid="ignore"):
        terms = both / n * (n * both - a * b) ** 2 / (a * (n - a) * b * (n - b))
    terms[(both == 0) & (n > 0)] = 0
    return np.add.reduceat(np.add.reduceat(terms, rows), columns, axis=1)


def _dosage_r2(ploidy: int, first: Tile, second: Tile) -> Array:
    """The squared correlation of the dosages, among those who are called at both sites."""

    def powers(bits: Array) -> tuple[Array, Array, Array]:
        flags = np.unpackbits(bits, axis=1, count=-(-8 * bits.shape[1] // ploidy) * ploidy)
        dosages = sum((flags[1::2, k::ploidy] for k in range(ploidy)), np.float32(0))
        return flags[::2, ::ploidy].astype(np.float32), np.asarray(dosages), np.square(dosages)

    sums, step = np.zeros((6, len(first[1]) - 1, len(second[1]) - 1)), BYTES_AT_ONCE * ploidy
    for at in range(0, first[0].shape[1], step):
        left, right = (powers(bits[:, at : at + step]) for bits, _ in (first, second))
        for total, (i, j) in zip(sums, _POWERS, strict=True):
            total += left[i] @ right[j].T
    n, x, y, xx, yy, xy = sums
    with np.errstate(invalid="ignore"):
        return np.divide((n * xy - x * y) ** 2, (n * xx - x * x) * (n * yy - y * y))


def _fill(matrix: Array, tables: Tables, lists: list[Array], among: Array) -> None:
    """`lists` has the rows' sites, and then the columns' if those are others."""
    tiles = [_tiles(tables, np.sort(ids), among) for ids in lists]
    orders, step, is_symmetric = list(map(np.argsort, lists)), SITES_AT_ONCE, len(lists) == 1
    r2 = partial(_dosage_r2, tables.samples.ploidy) if _has_only_dosages(tables) else _r2
    for i, first in enumerate(tiles[0]):
        for j in range(i if is_symmetric else 0, len(tiles[-1])):
            down, across = orders[0][i * step :][:step], orders[-1][j * step :][:step]
            matrix[np.ix_(down, across)] = found = r2(first, tiles[-1][j])
            if is_symmetric:
                matrix[np.ix_(across, down)] = found.T


def ld_matrix(tables: Tables, sites: Any, sample_sets: SampleSets | None) -> Array:
    membership, has_sets_axis = membership_of(tables.samples, sample_sets)
    count = len(tables.mutations.site_offsets) - 1
    if sites is None:
        sites = [np.arange(count)]
    elif isinstance(sites, Iterable):
        sites = list(sites)
    is_nested = isinstance(sites, list) and sites and isinstance(sites[0], Iterable)
    lists = [distinct_ids("sites", ids, count) for ids in (sites if is_nested else [sites])]
    if len(lists) > 2:
        raise InputError("sites must be a list of site ids, or two such lists: rows and columns")
    rows, columns = lists[0], lists[-1]
    if len(membership) * len(rows) * len(columns) > MAX_PAIRS:
        raise InputError(
            f"an LD matrix of {len(rows):,} by {len(columns):,} sites is past the limit of "
            f"{MAX_PAIRS:,} pairs in all. Choose fewer with sites=, or take a subset first"
        )
    by_individual = membership.reshape(len(membership), -1, tables.samples.ploidy)
    if _has_only_dosages(tables) and np.any(by_individual != by_individual[:, :, :1]):
        raise InputError("the graph is unphased, so r² is of dosages: give whole individuals")
    matrices = np.empty((len(membership), len(rows), len(columns)))
    for matrix, flags in zip(matrices, membership, strict=True):
        _fill(matrix, tables, lists, flags)
    return matrices if has_sets_axis else matrices[0]
