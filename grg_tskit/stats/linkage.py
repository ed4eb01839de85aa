"""r² between sites, from the counts of each pair of their alleles."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from ..core.aliases import SampleSets
from ..core.arrays import Array, distinct_ids, offsets_of, run_of_rows
from ..core.errors import InputError, warn
from ..core.tables import Tables
from ..topology.counts import SPANNING
from ..topology.variants import variants
from .choices import membership_of

MAX_PAIRS = 100_000_000
SITES_AT_ONCE, BYTES_AT_ONCE = 256, 1024
#: A row of bits for each allele, and each site's first row.
Tile = tuple[Array, Array]


def _tiles(tables: Tables, sites: Array, samples: Array | None) -> list[Tile]:
    rows = []
    for variant in variants(tables, sites, samples):
        alts = enumerate(variant.alleles[1 : variant.num_alleles], 1)
        alleles = np.array([0, *(index for index, alt in alts if alt != SPANNING)])
        rows.append(np.packbits(variant.genotypes == alleles[:, None], axis=1))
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


def _fill(matrix: Array, tables: Tables, lists: list[Array], samples: Array | None) -> None:
    """`lists` has the rows' sites, and then the columns' if those are others."""
    tiles = [_tiles(tables, np.sort(ids), samples) for ids in lists]
    orders, step, is_symmetric = list(map(np.argsort, lists)), SITES_AT_ONCE, len(lists) == 1
    for i, first in enumerate(tiles[0]):
        for j in range(i if is_symmetric else 0, len(tiles[-1])):
            down, across = orders[0][i * step :][:step], orders[-1][j * step :][:step]
            matrix[np.ix_(down, across)] = found = _r2(first, tiles[-1][j])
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
    if not tables.samples.phased and tables.samples.ploidy > 1:
        warn("r² is between haplotypes, but the graph is unphased, so its own are arbitrary")
    matrices = np.empty((len(membership), len(rows), len(columns)))
    for matrix, flags in zip(matrices, membership, strict=True):
        _fill(matrix, tables, lists, None if flags.all() else np.flatnonzero(flags))
    return matrices if has_sets_axis else matrices[0]
