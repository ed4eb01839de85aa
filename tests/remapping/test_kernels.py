"""Each step of the remapper against its definition."""

import numpy as np
import pytest
import twins
from random_cases import Case

from grg_tskit.core.arrays import pack_bits, unpack_bits
from grg_tskit.core.tables import Topology
from grg_tskit.remapping import cover as making
from grg_tskit.remapping import target_list
from grg_tskit.remapping.discovery import count_visits, discover
from grg_tskit.remapping.patching import MOST_CHANGES, Patcher
from grg_tskit.remapping.sharing import build_nodes
from grg_tskit.remapping.spanning import cover_from_forest, spanning_forest
from grg_tskit.remapping.targets import FAIR, GOOD, POOR
from grg_tskit.remapping.window import WindowTask, map_window
from grg_tskit.topology.masks import Masks
from grg_tskit.topology.sums import node_sizes


@pytest.mark.parametrize("batch", [1, 63, 64, 65, 200])
@pytest.mark.parametrize("seed", range(4))
def test_candidates_in_a_batch_are_the_candidates_alone(seed, batch):
    case = Case(seed, batch)
    nodes = np.arange(case.topology.num_nodes)
    together = case.columns(nodes, discover(case.topology, case.targets).bits)
    for index, target in enumerate(case.wanted):
        alone = discover(case.topology, case.targets.take(np.array([index])))
        assert together[index] == set(nodes[alone.active]) == twins.candidates(case.sets, target)


def test_visits(case):
    each = [twins.visited(case.topology, case.sets, target) for target in case.wanted]
    counted = count_visits(case.topology, discover(case.topology, case.targets).bits)
    assert counted == (len(set().union(*each)), sum(map(len, each)))


@pytest.mark.parametrize("threshold", [0, 0.3, 1])
@pytest.mark.parametrize("room_bytes", [600, 1 << 20])
def test_sets_are_made_bottom_up_while_there_is_room(case, threshold, room_bytes, monkeypatch):
    monkeypatch.setattr(making, "ROOM_BYTES", room_bytes)
    room = making.room_for_sets(case.topology)
    sets = making.sample_sets(case.topology, case.sizes, threshold, room)
    for wanted in case.sizes <= 4, case.sizes > 0:
        making.make_sets(sets, wanted)
    made = np.flatnonzero(sets.spans[:, 1])
    assert (len(made) == case.topology.num_nodes) == (room_bytes > 600)
    assert len(made) > case.num_samples
    for node in made:
        entries = slice(*sets.spans[node])
        flags = unpack_bits(sets.bits[entries, None], 64)
        samples = (64 * sets.word[entries, None].astype(int) + np.arange(64))[flags]
        assert sorted(samples) == sorted(case.sets[node])


@pytest.mark.parametrize("count", [64 << 16, (64 << 16) + 1])
def test_a_set_has_its_last_sample_among_millions(count):
    offsets = np.append(np.zeros(count + 1, np.int64), 2)
    topology = Topology(count, offsets, np.array([1, count - 1], np.int32))
    sets = making.sample_sets(topology, node_sizes(topology), 1, making.room_for_sets(topology))
    making.make_sets(sets, sets.sizes > 0)
    entries = slice(*sets.spans[count])
    assert sets.word[entries].tolist() == [0, (count - 1) // 64]
    assert sets.bits[entries].tolist() == [2, 1 << (count - 1) % 64]


@pytest.mark.parametrize("threshold", [0, 1 / 32, 0.3, 1])
@pytest.mark.parametrize("room_bytes", [1, 2000, 1 << 20])
def test_the_cover_is_the_greedy_one(case, threshold, room_bytes, monkeypatch):
    monkeypatch.setattr(making, "ROOM_BYTES", room_bytes)
    expected = [twins.greedy_cover(case.sets, target) for target in case.wanted]
    assert case.columns(*case.cover(threshold)) == expected


@pytest.mark.parametrize("first", [0, 60])
@pytest.mark.parametrize("seed", range(0, 10, 2))
def test_a_forest_cover_is_the_highest_compatible_nodes(seed, first):
    case = Case(seed)
    roots = sorted(twins.greedy_cover(case.sets, frozenset(range(case.num_samples))))
    parent = spanning_forest(case.topology, np.array(roots))
    chosen = np.flatnonzero(case.targets.complement)
    targets = case.targets.take(chosen)
    nodes, masks = cover_from_forest(case.topology, case.sizes, parent, targets, first)
    covers = [set(nodes[flags]) for flags in unpack_bits(masks, first + len(chosen)).T]
    assert not any(covers[:first])

    def highest(node, target):
        if case.sets[node] <= target:
            return {node}
        return set().union(*(highest(c, target) for c in twins.children_of(case.topology, node)))

    for index, cover in zip(chosen, covers[first:], strict=True):
        assert cover == set().union(*(highest(root, case.wanted[index]) for root in roots))


def test_sharing_keeps_every_set_and_never_adds_edges(case):
    nodes, masks = case.cover()
    new = build_nodes(nodes, masks, len(case.wanted), case.topology.num_nodes)
    sets = twins.sample_sets(case.topology.extended([(new.offsets, new.children)]))
    assert [sets[node] for node in new.attachment] == case.wanted
    assert len(set(new.attachment)) == len(set(case.wanted))
    unshared = sum(len(chosen) for chosen in case.columns(nodes, masks) if len(chosen) > 1)
    assert len(new.children) <= unshared


def test_sharing_gives_a_common_part_one_node():
    flags = np.vstack([np.ones((20, 10), bool), np.eye(10, dtype=bool)])
    masks = np.array([pack_bits(row) for row in flags])
    new = build_nodes(np.arange(30, dtype=np.int32), masks, 10, 30)
    assert np.diff(new.offsets).tolist() == [20] + [2] * 10


@pytest.mark.parametrize("batch", [1, 63, 64, 65, 1024])
def test_a_window_maps_every_target_exactly(case, batch):
    new, tally = map_window(WindowTask(case.topology, case.targets, batch, 0.1, False))
    sets = twins.sample_sets(case.topology.extended([(new.offsets, new.children)]))
    assert [sets[node] for node in new.attachment] == case.wanted
    assert tally["batches"] == -(-70 // batch)


def test_a_patch_is_the_old_nodes_largest_subtrees_and_the_new_samples(case):
    patcher, outcomes = Patcher(case.topology), set()

    def highest(node, target):
        if case.sets[node] <= target:
            return [node]
        return [n for c in twins.children_of(case.topology, node) for n in highest(c, target)]

    for node in case.random.integers(case.topology.num_nodes, size=100).tolist():
        toggled = case.random.integers(case.num_samples, size=case.random.choice([0, 1, 3, 40]))
        old = case.sets[node]
        target = old ^ set(toggled.tolist())
        members, lengths = np.array([0, *target], np.int32), np.array([len(target)])
        [cover] = patcher.patch(np.array([node]), np.array([1]), lengths, members)
        pieces = members[1 : 1 + lengths[0]]
        changes = max(len(old - target), len(target - old))
        if changes > min(MOST_CHANGES, len(old & target) + 2):
            assert cover == POOR
        elif cover != POOR:  # A long chain of single children is given up too.
            assert sorted(pieces) == sorted([*highest(node, target), *(target - old)])
        outcomes.add(cover)
    assert {FAIR, GOOD} <= outcomes


def test_a_patch_with_empty_nodes_is_no_longer_than_its_samples():
    patcher = Patcher(twins.topology_of(4, [[], [0, 4]]))
    members, lengths = np.array([0, 1, 3], np.int32), np.array([1, 1])
    cover = patcher.patch(np.array([4, 5]), np.array([0, 1]), lengths, members)
    assert (cover.tolist(), lengths.tolist()) == ([GOOD, FAIR], [1, 1])
    assert members.tolist() == [0, 1, 3]


@pytest.mark.parametrize("waiting", [1, 200, 1 << 16])
def test_a_list_of_targets_holds_each_set_in_every_form(waiting, monkeypatch):
    monkeypatch.setattr(target_list, "WAITING_SAMPLES", waiting)
    case, wanted = Case(4), []
    listed, everyone = target_list.TargetList(case.topology), set(range(600))
    for size in case.random.choice([1, 17, 18, 19, 300, 581, 582, 600], 60).tolist():
        node = int(case.random.integers(600, case.topology.num_nodes))
        picked = set(case.random.choice(600, size, replace=False).tolist())
        for samples, old in (picked, -1), (picked, node), (case.sets[node] | {size - 1}, node):
            assert listed.add(0, np.array(list(samples)), old) == len(wanted)
            wanted.append(samples)
        assert listed.add(0, np.empty(0, int)) == -1
    targets = listed.finish()
    for index, samples in enumerate(wanted):
        one = targets.take(np.array([index]))
        held = [sample for node in one.members for sample in case.sets[node]]
        held += np.flatnonzero(unpack_bits(one.packed, 600)).tolist()
        assert sorted(held) == sorted(everyone - samples if one.complement[0] else samples)
    assert targets.complement.any() and len(targets.packed) and GOOD in targets.cover


def test_a_set_is_found_past_any_number_of_empty_nodes(monkeypatch):
    monkeypatch.setattr(making, "ROOM_BYTES", 0)
    topology = twins.topology_of(4, [[0, 1], *[[]] * 40, [2, 4, *range(5, 45)]])
    sets = making.sample_sets(topology, node_sizes(topology), 1, making.room_for_sets(topology))
    is_candidate = np.isin(np.arange(46), [0, 1, 2, 4, 45])
    nodes, _ = making.cover(sets, Masks(is_candidate[:, None].astype(np.uint64), is_candidate), 1)
    assert nodes.tolist() == [45]
