"""The genotypes that a graph is checked against, as blocks of sites."""

import os
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np

from ..conversion.inputs import GraphLike, as_grg, is_tree_sequence
from ..core.aliases import Ids, PositionTransform
from ..core.arrays import Array, offsets_of, run_offsets, words_for
from ..core.errors import FileFormatError, InputError
from ..core.tables import Tables
from ..formats.files import file_kind
from ..formats.trees import as_tree_sequence, sample_nodes, site_positions
from ..formats.vcf import VcfReader
from ..topology.decoding import Decoder, SiteBlock, block_edges, block_rows


class SourceBlock(NamedTuple):
    """Sites in order of position, with all the sites of any position that is there."""

    sites: SiteBlock
    #: By position, flags for the samples whose order within their individual is not known.
    unordered: dict[int, Array]


class Source(NamedTuple):
    num_samples: int
    blocks: Iterator[SourceBlock]
    phased: bool  # whether all of it is known to be
    tables: Tables | None = None  # if the source is a graph


class _Site(NamedTuple):
    position: int
    alleles: list[str]
    rows: list[Array]  # packed flags: the missing calls, then each ALT


def _packed(flags: Array) -> Array:
    return np.packbits(flags, bitorder="little")


def _block(sites: list[_Site], num_samples: int) -> SiteBlock:
    sites.sort(key=lambda site: site.position)
    offsets = offsets_of([len(site.rows) for site in sites])
    bits = np.zeros((offsets[-1], 8 * words_for(num_samples)), np.uint8)
    np.stack([row for site in sites for row in site.rows], out=bits[:, : (num_samples + 7) // 8])
    return SiteBlock(
        np.array([site.position for site in sites], np.int64),
        offsets,
        [allele for site in sites for allele in site.alleles],
        bits.view(np.uint64),
    )


def _blocks(
    positions: Iterable[tuple[list[_Site], Array | None]], num_samples: int
) -> Iterator[SourceBlock]:
    held: list[_Site] = []
    unordered: dict[int, Array] = {}
    rows, most = 0, block_rows(num_samples)
    for sites, flags in positions:
        held += sites
        rows += sum(len(site.rows) for site in sites)
        if flags is not None:
            unordered[sites[0].position] = flags
        if rows >= most:
            yield SourceBlock(_block(held, num_samples), unordered)
            held, unordered, rows = [], {}, 0
    if held:
        yield SourceBlock(_block(held, num_samples), unordered)


def _tree_sequence_sites(
    ts: Any, nodes: Array, positions: Array, isolated_as_missing: bool
) -> Iterator[tuple[list[_Site], None]]:
    import tskit

    chosen = None if np.array_equal(nodes, ts.samples()) else nodes
    nobody = _packed(np.zeros(len(nodes), bool))
    try:
        variants = ts.variants(samples=chosen, isolated_as_missing=isolated_as_missing, copy=False)
        for position, variant in zip(positions.tolist(), variants, strict=True):
            alleles, genotypes, rows = list(variant.alleles), variant.genotypes, [nobody]
            if alleles[-1] is None:
                alleles.pop()
                rows = [_packed(genotypes == tskit.MISSING_DATA)]
            rows += [_packed(genotypes == allele) for allele in range(1, len(alleles))]
            yield [_Site(position, alleles, rows)], None
    except (tskit.LibraryError, UnicodeError) as error:
        raise InputError(f"tskit cannot decode the source's genotypes: {error}") from error


def _vcf_sites(reader: VcfReader, ploidy: int) -> Iterator[tuple[list[_Site], Array | None]]:
    for found in reader.positions():
        sites = [
            _Site(s.position, [s.ref, *s.alts], [*map(_packed, [s.missing, *s.alts.values()])])
            for s in found
        ]
        unphased = np.any([site.unphased for site in found], axis=0)
        yield sites, np.repeat(unphased, ploidy) if unphased.any() else None


def _graph_blocks(tables: Tables, by_position: Array) -> Iterator[SourceBlock]:
    decoder, num_samples = Decoder(tables), tables.topology.num_samples
    rows = np.diff(tables.mutations.site_offsets[by_position] + by_position)
    for start, stop in block_edges(rows, num_samples):
        block, _ = decoder.decode(np.arange(by_position[start], by_position[stop]))
        yield SourceBlock(block, {})


def open_source(
    source: GraphLike,
    graph: Tables,
    contig: str | None,
    samples: Ids | None,
    isolated_as_missing: bool,
    position_transform: PositionTransform | None,
) -> Source:
    if is_tree_sequence(source):
        ts = as_tree_sequence(source)
        nodes, positions = sample_nodes(ts, samples), site_positions(ts, position_transform)
        sites = _tree_sequence_sites(ts, nodes, positions, bool(isolated_as_missing))
        return Source(len(nodes), _blocks(sites, len(nodes)), True)
    if samples is not None or position_transform is not None or not isolated_as_missing:
        raise InputError(
            "samples, position_transform and isolated_as_missing need a tree sequence as the source"
        )
    kind = file_kind(source) if isinstance(source, str | os.PathLike) else None
    if kind == "other":
        raise FileFormatError(f"{source}: not a .grg, .trees, .tsz, VCF or BCF file")
    if kind == "vcf":
        reader, count = (
            VcfReader(str(source), graph, contig, strict=False),
            graph.topology.num_samples,
        )
        blocks = _blocks(_vcf_sites(reader, graph.samples.ploidy), count)
        return Source(count, blocks, False)
    tables = as_grg(source)._tables
    by_position = run_offsets(tables.mutations.site_position)
    blocks = _graph_blocks(tables, by_position)
    return Source(tables.topology.num_samples, blocks, tables.samples.phased, tables)
