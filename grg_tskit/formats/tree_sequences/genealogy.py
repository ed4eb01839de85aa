"""Give a genealogy the samples and the sites of a graph."""

import contextlib
import json
from collections import defaultdict
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
import tskit

from ...core.aliases import SampleIds, TreeSequence
from ...core.arrays import Array, any_in_run, distinct_ids, index_in, offsets_of, run_of_rows
from ...core.display import abridged
from ...core.errors import InputError
from ...core.individuals import Listing, is_named
from ...core.labels import ids_of, texts_of, to_text
from ...core.stretches import EVERYONE
from ...core.tables import NULL, Mutations, Tables, default_names
from ...topology.variants import MISSING, variants
from .trees_reader import NO_ANCESTOR, UNKNOWN_STATE

#: Where our own export, bio2zarr and tsinfer put an individual's name.
_NAME_KEYS = "name", "sample_id", "variant_data_sample_id"
_JUDGED_SITES = 200
#: With fewer extra mutations than this from shuffled samples, the sites cannot tell a misfit.
_LEAST_EVIDENCE = 20
_REMEDY = "say who is who with samples= (--samples)"

#: The sample nodes of each individual, by its name.
_Named = dict[str, list[int]]


def _stated_name(metadata: Any) -> str | None:
    if isinstance(metadata, bytes):
        with contextlib.suppress(ValueError, RecursionError):
            metadata = json.loads(metadata)
    names = map(metadata.get, _NAME_KEYS) if isinstance(metadata, dict) else ()
    return next((name for name in names if isinstance(name, str)), None)


def _names(ts: TreeSequence) -> tuple[_Named, _Named]:
    """The names in the metadata, and those that `ts.write_vcf` makes up."""
    stated: _Named = defaultdict(list)
    made_up: _Named = defaultdict(list)
    owners = ts.nodes_individual[ts.samples()]
    has_individuals = np.any(owners != NULL)
    for rank, (node, owner) in enumerate(zip(ts.samples().tolist(), owners.tolist(), strict=True)):
        made_up[f"tsk_{owner if has_individuals else rank}"].append(node)
        if owner != NULL and (name := _stated_name(ts.individual(owner).metadata)):
            stated[name].append(node)
    return dict(stated), dict(made_up)


def _by_name(names: Iterable[str], ploidy: int, named: _Named) -> Array:
    """A name that is unknown, or has another number of nodes, gives NULL for its samples."""
    if ploidy == 1:  # A haploid graph can have an individual as `name_0` and `name_1`.
        slots = ((name, enumerate(nodes)) for name, nodes in named.items())
        named = {f"{name}_{slot}": [node] for name, own in slots for slot, node in own} | named
    found = (named.get(name, []) for name in names)
    return np.array([own if len(own) == ploidy else [NULL] * ploidy for own in found]).ravel()


def _all_by_name(names: list[str], ploidy: int, named: _Named) -> Array:
    nodes = _by_name(names, ploidy, named)
    if unknown := [names[index] for index in np.flatnonzero(nodes[::ploidy] == NULL)]:
        raise InputError(
            f"the genealogy has no individual of ploidy {ploidy} named {abridged(unknown, 4)}; "
            f"its names are {abridged(named, 4)}. Leave those out, or {_REMEDY}"
        )
    return nodes


def _given_nodes(tables: Tables, ts: TreeSequence, given: Any, named: _Named) -> Array:
    if isinstance(given, Listing):  # A file's numbers are nodes, unless they are all names.
        given = given.among([*named, *map(str, ts.samples())])
        if all(text.isdecimal() for text in given) and not named.keys() >= set(given):
            given = list(map(int, given))
    given = list(given) if isinstance(given, Iterator) else given
    if is_named(given):
        given = _all_by_name(list(given), tables.samples.ploidy, named)
    nodes = distinct_ids("samples", given, ts.num_nodes)
    if len(nodes) != (count := tables.topology.num_samples):
        raise InputError(f"samples gives {len(nodes):,} nodes, but the graph has {count:,} samples")
    for node in np.setdiff1d(nodes, ts.samples())[:1]:
        raise InputError(f"samples: node {node} is not a sample of the genealogy")
    return nodes


def _unmatched(tables: Tables, ts: TreeSequence) -> InputError:
    return InputError(
        f"the graph has {tables.topology.num_samples:,} samples, the genealogy {ts.num_samples:,}, "
        f"and nothing says which they are; give the trees that it was made from, or {_REMEDY}"
    )


def _is_only_numbered(tables: Tables) -> bool:
    """Whether its names are those that any cohort without names gets."""
    names = tables.samples.individual_ids or ()
    return tables.samples.source_node is None and names == default_names(len(names))


def _candidates(tables: Tables, ts: TreeSequence, stated: _Named, made_up: _Named) -> list[Array]:
    """The ways to match, the likeliest first. Only real names settle it: `simplify` renumbers."""
    samples, count = tables.samples, tables.topology.num_samples
    names, source_nodes = list(samples.individual_ids or ()), ids_of(samples.source_node, count)
    by_stated = _by_name(names, samples.ploidy, stated)
    if np.any(by_stated != NULL) and not all(name.startswith("tsk_") for name in names):
        return [_all_by_name(names, samples.ploidy, stated)]
    ways = [source_nodes, by_stated, _by_name(names, samples.ploidy, made_up), ts.samples()]
    if count == ts.num_samples and NULL not in source_nodes:  # Simplified, they keep their order.
        ways.append(ts.samples()[source_nodes.argsort().argsort()])
    possible = [
        tuple(nodes.tolist())
        for nodes in ways
        if len(np.unique(nodes)) == len(nodes) == count and np.isin(nodes, ts.samples()).all()
    ]
    if not possible:
        raise _unmatched(tables, ts)
    return [np.array(nodes) for nodes in dict.fromkeys(possible)]


def _extra_mutations(tables: Tables, ts: TreeSequence, matchings: list[Array]) -> Array:
    """For each matching, the mutations beyond one an ALT that parsimony needs at some sites."""
    position = tables.mutations.site_position
    inside = np.flatnonzero(position < ts.sequence_length)
    sites = inside[:: max(-(-len(inside) // _JUDGED_SITES), 1)]
    columns = [ts.samples().searchsorted(nodes) for nodes in matchings]
    extra, tree = np.zeros(len(matchings), np.int64), tskit.Tree(ts)
    for variant in variants(tables, sites, None):
        seen = np.setdiff1d(variant.genotypes, [MISSING])
        if len(seen) != 2:
            continue
        tree.seek(position[variant.index])
        states = np.where(variant.genotypes == MISSING, MISSING, variant.genotypes == seen[1])
        for index, column in enumerate(columns):
            calls = np.full(ts.num_samples, MISSING, np.int8)
            calls[column] = states
            extra[index] += len(tree.map_mutations(calls, ("0", "1"))[1]) - 1
    return extra


def matched_nodes(tables: Tables, ts: TreeSequence, samples: SampleIds | None) -> Array:
    """The genealogy's node for each sample of the graph."""
    stated, made_up = _names(ts)
    if samples is None:
        ways = _candidates(tables, ts, stated, made_up)
    else:
        ways = [_given_nodes(tables, ts, samples, made_up | stated)]
    shuffled = np.random.default_rng(0).permutation(ways[0])
    *extra, by_chance = _extra_mutations(tables, ts, [*ways, shuffled]).tolist()
    is_guess = samples is None and len(shuffled) < ts.num_samples and _is_only_numbered(tables)
    if is_guess and by_chance < _LEAST_EVIDENCE:
        raise _unmatched(tables, ts)
    best = int(np.argmin(extra)) if 2 * min(extra) < extra[0] else 0
    if by_chance >= _LEAST_EVIDENCE and 2 * extra[best] > by_chance:
        raise InputError(
            f"the genotypes do not fit the genealogy: the sites tried need {extra[best]:,} "
            f"extra mutations, and {by_chance:,} with the samples shuffled. Give the trees that "
            f"the graph was made from, or {_REMEDY}"
        )
    return ways[best].astype(np.int32)


def add_row(table: tskit.SiteTable | tskit.MutationTable, *values: Any, **named: Any) -> None:
    """Add a site or a mutation that has no metadata of its own."""
    try:
        table.add_row(*values, **named)
    except tskit.MetadataValidationError:
        raise InputError(
            "the genealogy needs new sites or mutations, but its schema requires metadata for "
            "them; clear it first, as with tables.mutations.drop_metadata()"
        ) from None


def _matched_sites(tables: Tables, ts: TreeSequence) -> Array:
    """The genealogy's site for each of the graph's, or NULL for a new one."""
    mutations = tables.mutations
    position, theirs = mutations.site_position, np.append(ts.sites_position, np.inf)
    ids = ids_of(mutations.by_site(mutations.source_id), len(position)).clip(max=ts.num_sites)
    is_near = np.abs(theirs[ids] - position) <= tables.origin.moved_by
    sites = np.where(is_near, ids, index_in(theirs, position.astype(float)))
    # Trees that lost sites have renumbered the rest. These have them all, but somewhere else.
    lost = position[(ids != NULL) & (sites == NULL)]
    if ids.max(initial=NULL) < ts.num_sites and 2 * len(lost) > np.sum(ids != NULL):
        raise InputError(
            f"the site at {lost[0]} came from a tree sequence, but the genealogy has none there; "
            "give the trees that the graph was made from, with the graph's positions"
        )
    return sites


def _cut_to_range(trees: tskit.TableCollection, tables: Tables) -> None:
    """Trees outside a region would have no sites, and so pass for a stretch without variation.

    A cohort's own range only runs from its first site to its last, and is no region.
    """
    left, right = tables.bp_range
    if EVERYONE not in tables.coverage.uncalled.sets[[0, -1]] and not tables.samples.source_node:
        return
    position = trees.sites.position
    start = position.min(initial=left)
    end = min(max(right, np.floor(position.max(initial=0)) + 1), trees.sequence_length)
    if start < end and end - start < trees.sequence_length:
        trees.keep_intervals([(start, end)], simplify=False, record_provenance=False)


def _blank_metadata(table: tskit.NodeTable | tskit.PopulationTable, is_blank: Array) -> None:
    """A struct cannot be read without its bytes, so those become zeros."""
    sizes = np.diff(table.metadata_offset).astype(np.int64)
    columns, is_wiped = table.asdict(), is_blank.repeat(sizes)
    if (table.metadata_schema.schema or {}).get("codec") == "struct":
        columns["metadata"] = table.metadata * ~is_wiped
    else:
        columns["metadata"] = table.metadata[~is_wiped]
        columns["metadata_offset"] = offsets_of(sizes * ~is_blank).astype(np.uint64)
    table.set_columns(**columns)


def _without_others(ts: TreeSequence, nodes: Array) -> TreeSequence:
    """The history of these samples, with nothing of the others. Nodes and sites keep their ids."""
    trees, others = ts.dump_tables(), np.setdiff1d(ts.samples(), nodes)
    # These can name anyone, in a form that cannot be searched, or else stand in simplify's way.
    trees.provenances.clear()
    trees.migrations.clear()
    trees.edges.drop_metadata()
    trees.metadata_schema, trees.metadata = tskit.MetadataSchema(None), b""
    unfiltered = {
        f"filter_{name}": False for name in ("nodes", "sites", "individuals", "populations")
    }
    trees.simplify(nodes, keep_input_roots=True, record_provenance=False, **unfiltered)

    node, owner, population = np.arange(ts.num_nodes), ts.nodes_individual, ts.nodes_population
    is_unused = ~np.isin(node, np.concatenate([nodes, trees.edges.parent]))
    people = np.setdiff1d(owner[others], np.append(owner[nodes], NULL))
    is_blank = is_unused | np.isin(node, others) | np.isin(owner, people)
    _blank_metadata(trees.nodes, is_blank)
    trees.nodes.time = np.where(is_unused, 0, ts.nodes_time)
    trees.nodes.population = np.where(is_blank, NULL, population)
    emptied = np.setdiff1d(population[others], population[nodes])
    _blank_metadata(trees.populations, np.isin(np.arange(ts.num_populations), emptied))
    stays, parents = (
        np.isin(np.arange(ts.num_individuals), owner[~is_blank]),
        trees.individuals.parents,
    )
    trees.individuals.parents = np.where(np.append(stays, False)[parents], parents, NULL)
    new_id = np.append(trees.individuals.keep_rows(stays), np.int32(NULL))
    trees.nodes.individual = new_id[np.where(is_blank, NULL, owner)]
    return trees.tree_sequence()


def ancestral_states(mutations: Mutations) -> Array:
    """Each site's ancestral allele, or `UNKNOWN_STATE`. An allele can be empty, as in SLiM."""
    known = mutations.by_site(mutations.ancestral)
    texts = texts_of(known, len(mutations.site_ref))
    return np.where(known is not None and known.coded.codes != 0, texts, UNKNOWN_STATE)


def _is_allele(mutations: Mutations, states: Array) -> Array:
    """For each site, whether it has this state as REF or as an ALT."""
    is_alt = mutations.text(mutations.alt) == states[run_of_rows(mutations.site_offsets)]
    return (mutations.text(mutations.site_ref) == states) | any_in_run(
        is_alt, mutations.site_offsets
    )


def genealogy_trees(
    tables: Tables, ts: TreeSequence, nodes: Array
) -> tuple[tskit.TableCollection, Array]:
    """Trees with the graph's sites, and those sites' ancestral states.

    Where the graph knows none, the genealogy's own holds. Where neither does, the trees have REF
    for now. A site whose state has changed has no mutations.
    """
    ts = ts if len(nodes) == ts.num_samples else _without_others(ts, nodes)
    mutations, sites, trees = tables.mutations, _matched_sites(tables, ts), ts.dump_tables()
    is_new, refs = sites == NULL, mutations.text(mutations.site_ref)
    for position, ref in zip(mutations.site_position[is_new], refs[is_new], strict=True):
        add_row(trees.sites, position, ref)
    sites[is_new] = np.arange(ts.num_sites, len(trees.sites))
    new_id = np.full(len(trees.sites), NULL, np.int32)
    trees.sites.replace_with(trees.sites[sites])
    position = trees.sites.position
    for wrong in position[np.diff(position, append=ts.sequence_length) <= 0][:1]:
        raise InputError(
            f"the site at {wrong:.15g} is past the genealogy's end, or out of order among its "
            "sites; give the trees that the graph was made from"
        )
    packed = trees.sites.ancestral_state, trees.sites.ancestral_state_offset
    old = np.array(list(map(to_text, tskit.unpack_bytes(*packed))), object)
    states, has_own = ancestral_states(mutations), ~is_new & ~np.isin(old, NO_ANCESTOR)
    states = np.where((states == UNKNOWN_STATE) & has_own & _is_allele(mutations, old), old, states)
    stays = np.flatnonzero((states == old) & (states != UNKNOWN_STATE))
    new_id[sites[stays]] = stays
    trees.sites.packset_ancestral_state(np.where(states == UNKNOWN_STATE, refs, states))
    trees.mutations.parent = np.full(ts.num_mutations, NULL, np.int32)
    trees.mutations.site = new_id[ts.mutations_site]
    trees.mutations.keep_rows(trees.mutations.site != NULL)
    _cut_to_range(trees, tables)
    return trees, states
