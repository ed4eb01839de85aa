"""Slow, obvious definitions of what the kernels compute, and ways to build small graphs."""

import json
import struct
import zlib

import numpy as np

import grg_tskit as gt
from grg_tskit.core.arrays import offsets_of
from grg_tskit.core.tables import UNKNOWN_TIME, Mutations, Samples, Tables, Topology, code_alleles


def topology_of(num_samples, internal):
    """`internal` lists the children of each node after the samples."""
    offsets = offsets_of([0] * num_samples + [len(children) for children in internal])
    edges = np.array([child for children in internal for child in sorted(children)], np.int32)
    return Topology(num_samples, offsets, edges)


def make_grg(num_samples, internal, mutations, *, ploidy=1, phased=True, names=None, counts=None):
    """Each mutation is (position, REF, ALT, node), and may go on with its missingness node."""
    alleles, codes = code_alleles([allele for row in mutations for allele in row[1:3]])
    table = Mutations(
        np.array([row[0] for row in mutations], np.int64),
        codes[0::2],
        codes[1::2],
        np.array([row[3] for row in mutations], np.int32),
        np.array([(*row, -1)[4] for row in mutations], np.int32),
        np.full(len(mutations), UNKNOWN_TIME, np.uint32),
        alleles,
    )
    samples = Samples(ploidy, phased, np.full(num_samples, -1, np.int32), (), names)
    counts = None if counts is None else np.array([0] * num_samples + counts, np.uint32)
    return gt.GRG(
        Tables(topology_of(num_samples, internal), table.sorted(), samples, counts, (0, 100))
    )


def random_internal_nodes(random, num_samples, count):
    """The children of each node of a random DAG with no diamonds."""
    sets, internal = [{sample} for sample in range(num_samples)], []
    while len(internal) < count:
        children, union = [], set()
        recent = random.integers(len(sets) * 2 // 3, len(sets), 3)
        for node in [*recent, *random.integers(len(sets), size=random.integers(1, 5))]:
            if union.isdisjoint(sets[node]):
                children.append(int(node))
                union |= sets[node]
        internal.append(children)
        sets.append(union)
    return internal


def children_of(topology, node):
    return topology.children[topology.offsets[node] : topology.offsets[node + 1]].tolist()


def sample_sets(topology):
    """The samples under each node, then the empty set for node -1."""
    sets = [frozenset([sample]) for sample in range(topology.num_samples)]
    for node in range(topology.num_samples, topology.num_nodes):
        below = [sets[child] for child in children_of(topology, node)]
        sets.append(frozenset().union(*below))
        assert len(sets[-1]) == sum(map(len, below)), f"a diamond under node {node}"
    return [*sets, frozenset()]


def sites_of(grg):
    """{(position, REF): {ALT or None: samples}}, where None has the missing calls."""
    sets, table, sites = sample_sets(grg._tables.topology), grg._tables.mutations, {}
    columns = (
        table.position.tolist(),
        grg.mutations_ref,
        grg.mutations_alt,
        table.node,
        table.missing,
    )
    for position, ref, alt, node, missing in zip(*columns, strict=True):
        site = sites.setdefault((position, ref), {None: frozenset()})
        site[alt] = site.get(alt, frozenset()) | sets[node]
        site[None] |= sets[missing]
    return sites


def states_of(variants):
    """Each sample's allele, at each site where some sample has a derived one."""
    return [
        [variant.alleles[call] for call in variant.genotypes]
        for variant in variants
        if np.any(variant.genotypes > 0)
    ]


def candidates(sets, target):
    return {node for node, samples in enumerate(sets[:-1]) if samples <= target}


def greedy_cover(sets, target):
    """The paper's choice: the largest disjoint candidates first, then the leftover carriers."""
    chosen, uncovered = set(), set(target)
    for node in sorted(candidates(sets, target), key=lambda node: (-len(sets[node]), node)):
        if len(sets[node]) > 1 and sets[node] <= uncovered:
            chosen.add(node)
            uncovered -= sets[node]
    return chosen | uncovered


def visited(topology, sets, target):
    """The nodes that a traversal for one target reaches."""
    compatible = candidates(sets, target)
    nodes = range(topology.num_samples, topology.num_nodes)
    return set(target) | {n for n in nodes if compatible.intersection(children_of(topology, n))}


def polarized(sites, num_samples, ancestral):
    """The sites after polarization to {position: letter}, and the outcome of each."""
    result, outcomes = {}, []
    for (position, ref), site in sites.items():
        letter, alts = (
            ancestral.get(position, "N").upper(),
            [alt for alt in site if alt is not None],
        )
        if letter not in ("A", "C", "G", "T"):
            outcome = "unknown"
        elif any(len(allele) != 1 for allele in [ref, *alts]):
            outcome = "not_snv"
        elif letter == ref:
            outcome = "already"
        elif letter in alts and any(site[letter] & site[alt] for alt in alts if alt != letter):
            outcome = "not_snv"  # REF cannot share a haplotype with an ALT.
        elif letter in alts:
            outcome, others = "flipped", {alt: site[alt] for alt in site if alt != letter}
            ref, site = (
                letter,
                {**others, ref: frozenset(range(num_samples)).difference(*site.values())},
            )
        else:
            outcome = "mismatch"
        result[position, ref] = site
        outcomes.append(outcome)
    return result, outcomes


def coalescences(topology):
    sets, counts = sample_sets(topology), []
    for node in range(topology.num_nodes):
        owner = {sample: child for child in children_of(topology, node) for sample in sets[child]}
        counts.append(sum(s % 2 == 0 and owner.get(s + 1, owner[s]) != owner[s] for s in owner))
    return counts


def edges_in_file(data):
    """The children of each node in the bytes of a version 5.3 file."""
    (nodes,), (size,) = struct.unpack_from("<Q", data, 32), struct.unpack_from("<Q", data, 128)
    index, lists = struct.unpack_from(f"<{nodes + 1}Q", data, 136 + size), []
    for node in range(nodes):
        numbers, value, shift = [], 0, 0
        for byte in data[136 + index[node] : 136 + index[node + 1]]:
            value, shift = value | (byte & 127) << shift, shift + 7
            if byte < 128:
                numbers, value, shift = [*numbers, value], 0, 0
        assert not numbers or numbers[0] == len(numbers) - 1
        lists.append(np.cumsum(numbers[1:], dtype=int).tolist())
    return lists


def footer_of(data):
    """Where the payload starts, and its fields."""
    (length,) = struct.unpack_from("<Q", data, len(data) - 20)
    return len(data) - 20 - length, json.loads(data[-20 - length : -20])


def without_footer(data):
    """The bytes of one of our files, as GRGL would leave them."""
    start, fields = footer_of(data)
    return data[: min([start, *(column["offset"] for column in fields.get("columns", ()))])]


def with_fields(path, **changes):
    """Change the fields of a file's footer, as to make it pass for an older one."""
    start, fields = footer_of(data := path.read_bytes())
    payload = json.dumps(fields | changes).encode()
    summed = data[:start] + payload + struct.pack("<Q", len(payload))
    path.write_bytes(summed + struct.pack("<I", zlib.crc32(summed)) + data[-8:])
