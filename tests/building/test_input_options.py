"""Ploidy, names, individuals, populations and regions, for trees and for graphs."""

from pathlib import Path

import numpy as np
import pygrgl
import pytest
import tskit
from conftest import AWKWARD, cli, quietly

import grg_tskit as gt


def test_a_graph_validates_against_tskits_own_vcf(awkward, tmp_path):
    positions = quietly(gt.from_tree_sequence, awkward).sites_position
    alleles = {allele for site in awkward.sites() for allele in site.alleles}
    if not np.isin(positions, awkward.sites_position).all() or not alleles <= set("ACGT"):
        pytest.skip("VCF cannot hold these sites as they are")
    if awkward.num_samples > 1000 or positions.max(initial=0) > 2**31:
        pytest.skip("too large for tskit's VCF")
    (tmp_path / "a.vcf").write_text(awkward.as_vcf(allow_position_zero=True))
    grg = quietly(gt.from_tree_sequence, awkward)
    if any(name.startswith("node_") for name in grg.individual_names):
        # tskit leaves out the samples that have no individual, so its file cannot prove them.
        with pytest.raises(gt.InputError, match="it lacks node_"):
            gt.validate(grg, tmp_path / "a.vcf")
        return
    result = quietly(gt.validate, grg, tmp_path / "a.vcf")
    assert result.ok, result


@pytest.mark.parametrize("source", ["bare.trees", "bare.grg"])
def test_ploidy_and_names(folder, source):
    bare = AWKWARD["no_individuals"]
    bare.dump("bare.trees")
    gt.from_tree_sequence(bare).dump("bare.grg")
    Path("a.vcf").write_text(
        bare.as_vcf(ploidy=3, individual_names=["ewe", "ram 2"], allow_position_zero=True)
    )
    assert "--ploidy" in cli("validate bare.grg --source a.vcf").err
    assert "--ploidy 3" in cli(f"convert {source} out.grg --individual-names a.vcf").err
    Path("names.txt").write_text("ewe\r\nram 2\r\n\r\n", encoding="utf-16")
    for names in ("a.vcf", "names.txt"):
        line = f"convert {source} out.grg --ploidy 3 --individual-names {names} --validate -f"
        assert cli(line).status == 0
        assert cli("validate out.grg --source a.vcf --strict").status == 0
    assert "whole individuals" in cli(f"convert {source} b.grg --ploidy 4").err
    assert "have ploidy 2" in cli("convert in.trees b.grg --ploidy 3").err


@pytest.mark.parametrize("source", ["in.trees", "in.grg"])
@pytest.mark.parametrize("method", ["decode", "fingerprint"])
def test_a_part_of_the_input(folder, ts, source, method):
    options = {
        "individuals": ["tsk_9", "tsk_140", "tsk_2"],
        "region": (3_000, 9_000),
        "populations": {"tsk_2": "x", "tsk_9": "y", "tsk_140": "x", "other": "z"},
    }
    grg = gt.polarize(source, "in.fa", validate=True, **options).grg
    assert (grg.population_names, grg.bp_range) == (("x", "y"), (3_000, 9_000))
    assert grg.samples("x").tolist() == [2, 3, 4, 5]
    expected = {v.site.position: v.states() for v in ts.variants(samples=[18, 19, 280, 281, 4, 5])}
    assert all(np.array_equal(v.states(), expected[v.position]) for v in grg.variants())
    check = {"strict": True, "ancestral": "in.fa", "method": method}
    assert gt.validate(grg, source, **check, **options)
    for name, wrong in {
        "individuals": ["tsk_9", "tsk_2", "tsk_140"],
        "region": (3_000, 9_900),
        "populations": options["populations"] | {"tsk_9": "x"},
    }.items():
        assert not gt.validate(grg, source, **check, **options | {name: wrong})


def test_binary_population_metadata_becomes_a_name(tmp_path):
    tables = AWKWARD["plain"].dump_tables()
    tables.populations.clear()
    fields = {"name": {"type": "string", "binaryFormat": "6s", "nullTerminated": True}}
    schema = {"codec": "struct", "type": "object", "properties": fields}
    tables.populations.metadata_schema = tskit.MetadataSchema(schema)
    tables.populations.add_row({"name": "YRI"})
    tables.populations.add_row({"name": ""})
    gt.from_tree_sequence(tables.tree_sequence()).dump(tmp_path / "a.grg")
    assert pygrgl.load_immutable_grg(str(tmp_path / "a.grg")).get_populations() == ["YRI", "pop_1"]
