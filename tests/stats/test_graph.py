import pickle
import xml.etree.ElementTree as ET

import numpy as np
import pytest
import twins
from conftest import AWKWARD, quietly

import grg_tskit as gt

HOSTILE = '<script>"&\x07'


def test_carriers_and_the_genotype_matrix(grg):
    sites, matrix = twins.sites_of(grg), grg.genotype_matrix()
    rows = zip(grg.mutations_position, grg.mutations_ref, grg.mutations_alt, strict=True)
    for row, (position, ref, alt) in enumerate(rows):
        carriers, site = grg.carriers(row), grg.mutations_site[row]
        assert carriers.tolist() == sorted(sites[position, ref][alt])
        assert np.array_equal(
            np.flatnonzero(matrix[site] == list(sites[position, ref]).index(alt)), carriers
        )
    assert np.array_equal(grg.genotype_matrix(samples=[7, 2]), matrix[:, [7, 2]])
    with pytest.raises(gt.InputError):
        grg.carriers(grg.num_mutations)


def test_variants_are_shaped_like_tskits():
    ts = AWKWARD["null_haplosomes"]
    theirs = {variant.position: variant for variant in ts.variants(left=50, right=200)}
    ours = list(gt.from_tree_sequence(ts).variants(left=50, right=200))
    assert len(ours) > 10
    for variant in ours:
        other = theirs[variant.position]
        assert variant.site.ancestral_state == other.site.ancestral_state
        assert (variant.has_missing_data, variant.num_missing) == (True, other.num_missing)
        assert +variant.counts() == +other.counts()
        assert variant.frequencies(True).items() <= other.frequencies(True).items()
        assert np.array_equal(variant.states(), other.states())
        assert variant.genotypes.dtype == other.genotypes.dtype


def test_overlapping_alts_are_warned_of():
    grg = twins.make_grg(3, [[0, 1]], [(1, "A", "C", 3), (1, "A", "G", 1)])
    with pytest.warns(gt.GRGWarning, match="two ALTs"):
        assert grg.genotype_matrix().tolist() == [[1, 2, 0]]
    assert [column.tolist() for column in grg.allele_counts()] == [[2, 1], [1, 1], [0, 0]]


def test_allele_counts(awkward):
    grg = quietly(gt.from_tree_sequence, awkward)
    sets = [grg.samples(), grg.samples()[::2]]
    counts, states = grg.allele_counts(sets), np.array(twins.states_of(awkward.variants()), object)
    for column, samples in enumerate(sets):
        for row, site in enumerate(grg.mutations_site):
            seen = states[site, samples].tolist()
            alleles = grg.mutations_alt[row], grg.mutations_ref[row], None
            assert [c[row, column] for c in counts] == [seen.count(allele) for allele in alleles]
    assert np.array_equal(grg.allele_counts().alt, counts.alt[:, 0])


@pytest.mark.parametrize("polarised", [True, False])
def test_spectra_equal_tskits(ts, grg, polarised):
    for sets in (
        None,
        [0, 1, 5],
        [ts.samples(0)],
        [ts.samples(0), ts.samples(1)],
        [[0, 1], [2, 3], [4, 9]],
    ):
        for span in (True, False):
            options = {"polarised": polarised, "span_normalise": span}
            expected = ts.allele_frequency_spectrum(sets, **options)
            assert np.allclose(grg.allele_frequency_spectrum(sets, **options), expected)


def test_awkward_spectra_equal_tskits(awkward):
    grg = quietly(gt.from_tree_sequence, awkward, isolated_as_missing=False)
    for polarised in True, False:
        options = {"polarised": polarised, "span_normalise": False}
        expected = awkward.allele_frequency_spectrum(**options)
        assert np.array_equal(grg.allele_frequency_spectrum(**options), expected)


def test_folding_is_among_the_called_samples():
    grg = twins.make_grg(6, [[0, 1, 2], [4, 5]], [(1, "A", "G", 6, 7)])
    assert grg.allele_frequency_spectrum(span_normalise=False).tolist() == [0, 1, 0, 0, 0]


def test_a_graph_is_immutable_and_pickles(grg):
    with pytest.raises(ValueError, match="read-only"):
        grg.mutations_position[0] = 1
    with pytest.raises(AttributeError):
        grg.num_samples = 1
    assert pickle.loads(pickle.dumps(grg)) == grg != grg.delete_mutations([0])


def test_summaries_keep_text_as_text():
    grg = twins.make_grg(2, [], [(1, HOSTILE, "G", 0)], names=(HOSTILE, "b"))
    result = gt.polarize(grg, "A")
    failed = gt.validate(grg, twins.make_grg(2, [], [(1, HOSTILE, "G", 1)]))
    for shown in (grg, result, result.stats, result.sites, failed, next(grg.variants())):
        table = ET.fromstring(shown._repr_html_())
        assert {element.tag for element in table.iter()} == {
            "table",
            "thead",
            "tbody",
            "tr",
            "th",
            "td",
        }
        assert len(str(shown).splitlines()) == len(list(table.iter("tr")))
        assert "\x07" not in str(shown)
    assert "<script>" in "".join(ET.fromstring(grg._repr_html_()).itertext())


def test_a_drawing_marks_mutations_and_new_nodes(grg, tmp_path):
    small = twins.make_grg(4, [[0, 1]], [(1, HOSTILE, "G", 4, 3)], names=(HOSTILE, "b", "c", "d"))
    result = gt.remap(small, [gt.Update(2, "A", "T", [0, 1, 2]), gt.Update(3, "A", "T", [])])
    svg = result.draw_svg(tmp_path / "g.svg")
    assert (tmp_path / "g.svg").read_text() == svg._repr_svg_()
    root = ET.fromstring(svg)
    (marked,) = root.findall(".//*[@class='node marked']")
    assert list(marked.itertext()) == ["5", "2 A>T"]
    assert {'1 <script>"&\\x07>G', "1 no call", "3 A>T: nobody"} <= set(root.itertext())
    with pytest.raises(gt.InputError, match="keep_samples"):
        grg.draw_svg()


def test_the_library_logs_and_never_prints(ts, workload, capfd, caplog):
    with caplog.at_level("INFO", "grg_tskit"):
        gt.validate(gt.polarize(ts, workload.sequence).grg, ts)
    assert capfd.readouterr() == ("", "")
    assert "Remapping" in caplog.text
    gt.validate(gt.polarize(ts, workload.sequence, progress=True).grg, ts, progress=True)
    shown = capfd.readouterr()
    assert shown.out == ""
    assert all(label in shown.err for label in ("Converting", "Remapping", "Validating"))


def test_the_public_names_exist_and_errors_share_a_base():
    public = [getattr(gt, name) for name in gt.__all__]
    errors = [item for item in public if item.__name__.endswith("Error")]
    assert len(errors) == 5
    assert all(issubclass(error, gt.GRGError) for error in errors)
