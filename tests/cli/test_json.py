import json
from pathlib import Path

import pytest
from conftest import cli
from far_outgroup import write_far_outgroup

import grg_tskit as gt
from grg_tskit.cli import commands

#: A command's arguments, and a key of its summary.
LINES = {
    "demo": ("", "outcomes"),
    "compile": ("", "cache"),
    "simulate": ("s.trees --individuals 2 --length 1e4", "seed"),
    "flip-workload": ("in.grg out.fa", "num_flipped"),
    "convert": ("in.trees out.grg --validate", "validated"),
    "polarize": ("in.grg out.grg --ancestral in.fa --count-visits", "outcomes"),
    "unpolarize": ("in.grg out.grg", "stats"),
    "remap": ("in.grg out.grg --updates in.vcf", "stats"),
    "add": ("in.grg out.grg --batch new.vcf", "stats"),
    "optimize": ("in.grg out.grg --validate", "validated"),
    "subset": ("in.grg out.grg --region 1-900", "num_sites"),
    "split": ("in.grg pieces --window 1e4", "num_pieces"),
    "merge": ("out.grg in.grg", "num_edges"),
    "infer-ancestral": ("far.vcf aa.vcf --outgroup out", "outgroups"),
    "validate": ("in.grg", "ok"),
    "export": ("in.grg out.vcf", "num_sites"),
    "sfs": ("in.grg", "spectrum"),
    "individuals": ("in.grg", "individuals"),
    "stats": ("in.grg", "columns"),
    "info": ("in.grg", "contig_length"),
    "freq": ("in.grg", "mutations"),
    "carriers": ("in.grg --position {position}", "carriers"),
    "kinship": ("in.grg", "pairs"),
    "scan": ("in.grg --statistic nsl", "sites"),
    "pca": ("in.grg", "variance_explained"),
}


@pytest.mark.parametrize("name", commands.cli.commands)
def test_every_command_prints_one_object(folder, grg, name):
    grg.keep_intervals([(0, 900)]).write_vcf("in.vcf", contig="22")
    Path("new.vcf").write_text(Path("in.vcf").read_text().replace("tsk_", "new_"))
    write_far_outgroup("far.vcf")
    arguments, key = LINES[name]
    ran = cli(f"{name} {arguments.format(position=grg.sites_position[0])} --json")
    assert ran.status == 0, ran.err
    assert json.loads(ran.out)[key]


def test_the_values_are_those_of_python(folder, grg):
    found = json.loads(cli("polarize in.grg out.grg --ancestral in.fa --json").out)
    assert found["outcomes"] == gt.polarize(grg, "in.fa").sites.counts()
    assert (found["num_edges"], found["validated"]) == (gt.load("out.grg").num_edges, False)
    spectrum = grg.allele_frequency_spectrum(polarised=True, span_normalise=False)
    spectrum[0] += grg.bp_range[1] - grg.num_sites
    assert json.loads(cli("sfs in.grg --json").out)["spectrum"] == spectrum.tolist()


def test_json_gives_way_to_the_data(folder, grg, capfd):
    grg.write_vcf("in.vcf", contig="22")
    ran = cli("export in.grg - --contig 22 --json")
    assert (ran.out, json.loads(ran.err)["num_sites"]) == ("", grg.num_sites)
    assert capfd.readouterr().out == Path("in.vcf").read_text()
