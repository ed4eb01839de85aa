"""`simulate` runs what stdpopsim would."""

import warnings

import pytest
import stdpopsim
import tskit
from conftest import cli

import grg_tskit as gt

MODELS = [
    (kind, model) for kind in stdpopsim.all_species() for model in [None, *kind.demographic_models]
]


class Captured(Exception):
    pass


@pytest.mark.parametrize(("kind", "model"), MODELS, ids=lambda item: getattr(item, "id", ""))
def test_every_model_gets_stdpopsims_contig(kind, model, monkeypatch):
    def capture(history, contig, *others, **more):
        raise Captured(contig)

    def facts(contig):
        names = "mutation_rate", "ploidy", "bacterial_recombination", "gene_conversion_length"
        return [contig.recombination_map.rate[0], *(getattr(contig, name) for name in names)]

    monkeypatch.setattr(stdpopsim.get_engine("msprime"), "simulate", capture)
    rates = {name: getattr(model, name, None) for name in ("mutation_rate", "recombination_rate")}
    chromosome = kind.genome.chromosomes[0].id
    with warnings.catch_warnings(action="ignore"):
        expected = facts(kind.get_contig(chromosome, **rates))
        if model is None and kind.id == "HomSap":
            return
        for length in (None, 10**6):
            with pytest.raises(Captured) as caught:
                gt.simulate(
                    2, species=kind.id, model=model and model.id, contig=chromosome, length=length
                )
            assert facts(caught.value.args[0]) == expected


def test_a_region_of_two_populations_is_stdpopsims_own(folder):
    line = "--model OutOfAfrica_3G09 --left 2e7 --right 20020000 --seed 4"
    assert (
        cli(f"simulate a.trees --population YRI:3 --population CHB --individuals 2 {line}").status
        == 0
    )
    kind = stdpopsim.get_species("HomSap")
    model = kind.get_demographic_model("OutOfAfrica_3G09")
    contig = kind.get_contig("22", left=2e7, right=20_020_000, mutation_rate=model.mutation_rate)
    expected = stdpopsim.get_engine("msprime").simulate(model, contig, {"YRI": 3, "CHB": 2}, seed=4)
    assert tskit.load("a.trees").equals(expected, ignore_provenance=True)


def test_a_genetic_map(tmp_path, monkeypatch):
    (tmp_path / "22.txt").write_text(
        "Chromosome Position(bp) Rate(cM/Mb) Map(cM)\n22 0 0 0\n22 50000 200 0\n22 100000 0 10\n"
    )
    genetic_map = stdpopsim.get_species("HomSap").get_genetic_map("HapMapII_GRCh38")
    monkeypatch.setattr(genetic_map, "file_pattern", str(tmp_path / "{id}.txt"))
    monkeypatch.setattr(genetic_map, "is_cached", lambda: True)
    ts = gt.simulate(5, genetic_map="HapMapII_GRCh38", right=100_000, seed=1)
    inner = ts.breakpoints(as_array=True)[1:-2]
    assert len(inner) > 20 and inner.min() >= 50_000


def test_its_warnings():
    with pytest.warns(stdpopsim.NonAutosomalWarning):
        gt.simulate(2, contig="X", length=1000)
    kind, model = next((k, m) for k, m in MODELS if m and m.qc_model is None)
    with pytest.warns(stdpopsim.QCMissingWarning):
        gt.simulate(1, species=kind.id, model=model.id, length=10)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ("--population EUR", "give a count"),
        ("--population EUR:1 --population EUR:2", "twice"),
        ("--individuals 1 --length 10 --left 5", "not both"),
        ("--individuals 1 --left 9 --right 5", "Right coordinate"),
        ("--individuals 1 --genetic-map none", "no genetic map"),
    ],
)
def test_bad_options(folder, options, cause):
    assert cause in cli(f"simulate a.trees {options}").err


@pytest.mark.parametrize("part", [{"left": 500_000}, {"right": 700_000}])
def test_a_bacterium_takes_no_region(part):
    with pytest.raises(gt.InputError, match="bacterium"):
        gt.simulate(2, species="StrAga", seed=1, **part)


def test_a_workload_is_an_ancestral_source(grg, workload):
    result = gt.polarize(grg, workload, validate=True)
    assert result.sites.counts()["flipped"] == len(workload.positions)


def test_a_site_at_position_0_is_not_said_to_be_beyond_the_sequence():
    grg = gt.from_genotypes([[0, 1]] * 3, [0, 2, 9], [("A", "C")] * 3)
    with pytest.warns(gt.GRGWarning) as caught:
        gt.polarize(grg, b"AAAA", allow_mismatch=True)
    first, second = (str(warning.message) for warning in caught)
    assert "position 0, but the first letter is position 1" in first
    assert "1 of 3 sites lie beyond" in second
