"""Genomes and polarized graphs that were stored earlier. `data/README.md` says how."""

from dataclasses import replace
from pathlib import Path

import pytest
import twins

import grg_tskit as gt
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
