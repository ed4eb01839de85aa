"""Genomes and polarized graphs that were stored earlier. `data/README.md` says how."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import twins
from cohorts import write_cohort

import grg_tskit as gt
from grg_tskit.core.coverage import STRETCHES
from grg_tskit.core.origin import Origin, PolarizedBy

DATA = Path(__file__).parents[1] / "data"
GENOME = DATA / "genome_manifest_1"
#: Each site's position, its REF once polarized, and every haplotype's allele.
SITES = {
    "1": [
        (2, "G", "A G G G . ."),
        (4, "C", "C C C T T C"),  # The ancestor has `t`, which is not confident.
        (6, "T", "G A T T G ."),
        (8, "TA", "T TA TA TA TA T"),
    ],
    "2": [(3, "C", "G G C G . C"), (9, "A", "A A T A A A")],
    "MT": [(1, "C", "C A ."), (5, "G", "G T T")],
}


def sites_of(grg):
    return [
        (site.position, site.alleles[0], " ".join(site.states(missing_data_string=".")))
        for site in grg.variants()
    ]


def version_of(path):
    return twins.footer_of(path.read_bytes())[1]["version"]


def test_a_stored_genome_opens_whole():
    genome = gt.load_genome(GENOME)
    assert {contig: sites_of(grg) for contig, grg in genome.items()} == SITES
    assert [(grg.contig, grg.contig_length, grg.ploidy) for grg in genome.values()] == [
        ("1", 100, 2),
        ("2", 50, 2),
        ("MT", 30, 1),
    ]
    assert {grg.individual_names for grg in genome.values()} == {("ann", "bob", "cat")}
    assert genome["1"].mutations_identifier.tolist()[:2] == ["rs1", "rs2"]
    assert genome["1"].sites_source_ref.tolist() == ["A", "C", "G", "TA"]
    summaries = genome.summaries
    assert [summaries[contig]["outcomes"]["flipped"] for contig in genome] == [2, 0, 1]
    assert [summaries[contig]["lacks_ancestral"] for contig in genome] == [False, True, False]


@pytest.mark.parametrize("contig", SITES)
def test_the_rules_move_from_the_provenance_of_footer_2(contig, tmp_path):
    assert version_of(GENOME / f"{contig}.grg") == 2
    grg = gt.load(GENOME / f"{contig}.grg")
    assert grg._tables.origin.polarized_by == PolarizedBy(high_confidence=True)
    grg.dump(tmp_path / "a.grg")
    assert version_of(tmp_path / "a.grg") == 5
    assert gt.load(tmp_path / "a.grg")._tables.origin == grg._tables.origin


def test_the_rules_move_from_the_last_polarization_in_footer_1(tmp_path):
    stored = gt.load(DATA / "ours_5.3_footer_1.grg")
    assert stored._tables.origin.polarized_by is None
    origin = Origin().after("polarize", high_confidence=True).after("polarize", zero_based=True)
    gt.GRG(replace(stored._tables, origin=origin.after("optimize"))).dump(tmp_path / "a.grg")
    twins.with_fields(tmp_path / "a.grg", version=1)
    assert gt.load(tmp_path / "a.grg")._tables.origin.polarized_by == PolarizedBy(zero_based=True)


def test_footer_3_opens_whole():
    path = DATA / "ours_5.3_footer_3.grg"
    assert version_of(path) == 3
    grg = gt.load(path)
    assert sites_of(grg) == SITES["1"]
    assert grg._tables.origin.polarized_by == PolarizedBy(high_confidence=True, indels=True)
    assert grg.sites_source_ref.tolist() == ["A", "C", "G", "TA"]


@pytest.mark.parametrize(
    ("name", "pi"),
    {
        **{"trees": 0.0383, "region": 0.0234, "mask": 0.0234, "piece": 0.0532},
        **dict.fromkeys(
            ["flank", "common", "plain", "all_sites", "block", "only_variants"], np.nan
        ),
    }.items(),
)
def test_an_older_graph_gives_the_right_pi_or_none(name, pi, tmp_path):
    (stored := gt.load(DATA / "before_footer_5" / f"{name}.grg")).dump(tmp_path / "a.grg")
    for grg in stored, gt.load(tmp_path / "a.grg"):
        assert grg.stats_table()["pi.all"][0] == pytest.approx(pi, nan_ok=True)


def test_an_older_graph_of_all_sites_has_its_bases_on_the_users_word():
    stored = gt.load(DATA / "before_footer_5" / "all_sites.grg")
    assert stored.diversity(callable="all") == pytest.approx(0.5 / 100)


def test_an_older_graph_of_trees_has_their_states_and_remembers_its_filter():
    whole, common = (gt.load(DATA / "before_footer_5" / f"{n}.grg") for n in ("trees", "common"))
    assert whole.sites_ancestral.tolist() == whole.sites_ref.tolist()
    batch = gt.convert(whole, individual_names=list("xyz"))
    grown = gt.add_individuals(common, batch, absent="ref", validate=True).grg
    is_lacked = ~np.isin(whole.sites_position, common.sites_position)
    assert set(grown.genotype_matrix()[is_lacked, :6].ravel()) == {-1}


def test_an_older_graph_finds_its_outgroup_or_has_no_default_set():
    clear, few = (gt.load(DATA / "before_footer_5" / f"{n}.grg") for n in ("outgroup", "few_sites"))
    assert list(clear.outgroups) == ["o"]
    with pytest.raises(gt.InputError, match="too old to show"):
        few.stats_table()
    assert list(gt.polarize(few, outgroup=["o"]).grg.outgroups) == ["o"]


def with_all_of_footer_5(folder):
    lines = (
        "1 . . END=9 0 ./. 0/0",
        "10 C . . 1 0/1 0/0",
        "11 . q END=19 0 0/0 0/0",
        "20 G . . 0 0/1 0/0",
    )
    path = write_cohort(folder / "a.vcf", "a b o", *lines, columns="POS ALT FILTER INFO")
    polarized = gt.polarize(path, outgroup=["o"], all_sites=True).grg
    return gt.subset(polarized, min_frequency=0.4)


def test_footer_5_opens_whole(tmp_path):
    path = DATA / "ours_5.3_footer_5.grg"
    assert version_of(path) == 5
    stored, fresh = gt.load(path), with_all_of_footer_5(tmp_path)
    assert stored == fresh and stored._tables.coverage == fresh._tables.coverage
    assert stored.outgroups == ("o",) and stored.callable_intervals.tolist() == [[1, 21]]
    assert all(len(getattr(stored._tables.coverage, name).starts) > 1 for name in STRETCHES)
