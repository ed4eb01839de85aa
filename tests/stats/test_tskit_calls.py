"""A call copied from tskit means the same here, or is refused."""

import inspect
import io

import numpy as np
import pytest
import tskit

import grg_tskit as gt

SETS = [[0, 1, 2, 3, 4, 5], [6, 7, 8, 9, 10]]
SHARED = [
    (cls, name)
    for cls in (gt.GRG, gt.Genome)
    for name, _ in inspect.getmembers(cls, inspect.isfunction)
    if not name.startswith("_") and hasattr(tskit.TreeSequence, name)
]


def parameters(cls, name):
    listed = list(inspect.signature(getattr(cls, name)).parameters.values())[1:]
    return {each.name: each for each in listed if each.kind is not each.VAR_KEYWORD}


def positional(found):
    return [name for name, each in found.items() if each.kind is each.POSITIONAL_OR_KEYWORD]


@pytest.mark.parametrize(("cls", "name"), SHARED)
def test_shared_arguments_have_tskits_order_and_defaults(cls, name):
    ours, theirs = parameters(cls, name), parameters(tskit.TreeSequence, name)
    for argument in ours.keys() & theirs.keys():
        assert ours[argument].default == theirs[argument].default, argument
    assert positional(ours) == positional(theirs)[: len(positional(ours))]


@pytest.mark.parametrize(
    "call",
    [
        lambda x: x.ld_matrix(None, "site", "D"),
        lambda x: x.write_vcf(io.StringIO(), 2),
        lambda x: x.write_vcf(io.StringIO(), site_mask=[True]),
        lambda x: x.export(io.StringIO(), contig_id="1"),
        lambda x: x.pca(2, [0, 100]),
    ],
)
def test_arguments_that_only_tskit_has_are_type_errors(grg, call):
    with pytest.raises(TypeError, match="argument"):
        call(grg)


@pytest.mark.parametrize(
    "call",
    [
        lambda x: x.allele_frequency_spectrum(SETS, [0, 900, 20_000], None, "site", False, True),
        lambda x: x.allele_frequency_spectrum(mode="site"),
        lambda x: x.samples(population=1),
        lambda x: x.keep_intervals([[50, 900]]).sites_position,
        lambda x: [v.states() for v in x.variants(samples=[3, 1], right=900)],
    ],
)
def test_the_same_call_gives_the_same(ts, grg, call):
    found, expected = np.array(call(grg)), np.array(call(ts))
    assert found.shape == expected.shape
    assert (found == expected).all() or np.allclose(found, expected)


def test_ld_in_tskits_order(ts, grg):
    plain = [site.id for site in ts.sites() if len(site.mutations) == 1][:30]
    assert np.array_equal(grg.sites_source_id[plain], plain)
    for sets in None, ts.samples(0), [ts.samples(0)], [ts.samples(0), ts.samples(1)]:
        # By name, since tskit 1.0.0 has another order than its later releases.
        expected = ts.ld_matrix(sets, mode="site", stat="r2", sites=[plain])
        found = grg.ld_matrix(sets, sites=[plain])
        assert found.shape == expected.shape
        np.testing.assert_allclose(found, expected, atol=1e-12)
    np.testing.assert_array_equal(grg.ld_matrix(["pop_0", "pop_1"], sites=plain), found)


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda x: x.allele_frequency_spectrum(mode="branch"), "branch lengths"),
        (lambda x: x.allele_frequency_spectrum(time_windows=[0, 1]), "no times"),
        (lambda x: x.dump(io.BytesIO()), "path"),
    ],
)
def test_refusals(grg, call, cause):
    with pytest.raises(gt.InputError, match=cause):
        call(grg)


def test_a_dict_stands_for_its_values_even_if_its_keys_are_populations(ts, grg):
    named = dict(zip(["pop_1", "pop_0"], SETS, strict=True))
    np.testing.assert_allclose(grg.diversity(named), ts.diversity(SETS))
    np.testing.assert_allclose(grg.Fst(named), ts.Fst(SETS))
    np.testing.assert_array_equal(grg.allele_counts(named), grg.allele_counts(SETS))
    grg.write_dadi(text := io.StringIO(), named)
    assert text.getvalue().startswith('7 6 folded "pop_1" "pop_0"\n')
