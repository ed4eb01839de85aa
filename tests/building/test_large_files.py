"""A large file of trees is checked by us and not by tskit, with the same verdicts."""

import numpy as np
import pytest
import tskit
from conftest import quietly

import grg_tskit as gt
from grg_tskit.building import tree_columns


@pytest.fixture(autouse=True)
def all_are_large(monkeypatch):
    monkeypatch.setattr(tree_columns, "LARGE_BYTES", 0)


def test_the_graph_is_the_same(awkward, tmp_path, monkeypatch):
    awkward.dump(tmp_path / "a.trees")
    expected = quietly(gt.from_tree_sequence, awkward)
    if awkward.num_sites:
        monkeypatch.delattr(tskit, "load")
    assert quietly(gt.from_tree_sequence, tmp_path / "a.trees") == expected


FAULTS = [
    *(("edges", end, value) for end in ("left", "right") for value in (-1, 1e9, np.nan)),
    *(("edges", end, value) for end in ("parent", "child") for value in (-1, 2**30)),
    ("edges", "parent", 0),
    ("edges", "child", 7),
    *(("sites", "position", value) for value in (0, 1e9, np.nan)),
    *(("mutations", name, value) for name in ("site", "node") for value in (-1, 2**30)),
    ("mutations", "parent", 400),
    ("mutations", "time", -1),
    ("nodes", "time", 1e9),
    ("nodes", "population", 9),
    *(("indexes", f"edge_{name}_order", v) for name in ("insertion", "removal") for v in (-1, 0)),
]


@pytest.mark.parametrize(("table", "column", "value"), FAULTS)
def test_what_tskit_refuses_is_refused(ts, tmp_path, table, column, value):
    columns = ts.dump_tables().asdict()
    columns[table][column][50] = value
    tskit.TableCollection.fromdict(columns).dump(path := tmp_path / "a.trees")
    with pytest.raises(tskit.LibraryError):
        tskit.load(path)
    with pytest.raises(gt.FileFormatError, match="cannot load the tree sequence"):
        gt.from_tree_sequence(path)
