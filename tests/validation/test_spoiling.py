"""Test the tester: spoil a right result in every way, and see each method name the fault."""

import copy
from dataclasses import dataclass, replace

import msprime
import numpy as np
import pytest
import twins
from conftest import quietly

import grg_tskit as gt
from grg_tskit.testing.awkward import _scattered_mutations, _without_edges_of

COUNT = 24
EVERYONE = frozenset(range(COUNT))
METHODS = ("decode", "fingerprint", "auto")


@dataclass
class Result:
    """A graph as plain sets, which is easy to spoil."""

    sites: dict
    samples: object
    diamond_at: int | None = None
    miscount_at: int | None = None

    def graph(self):
        internal, rows = [], []

        def node(samples, position):
            if not samples:
                return -1
            internal.append([*samples, *[min(samples)] * (position == self.diamond_at)])
            return COUNT + len(internal) - 1

        for (position, ref), site in self.sites.items():
            missing = node(site[None], -1)
            alts = [alt for alt in site if alt is not None]
            rows += [(position, ref, alt, node(site[alt], position), missing) for alt in alts]
        tables = twins.make_grg(COUNT, internal, rows)._tables
        counts = np.array(
            [0] * COUNT + [sum(s % 2 == 0 and s + 1 in c for s in set(c)) for c in internal]
        )
        counts[[row[3] for row in rows if row[0] == self.miscount_at and row[3] >= 0]] += 1
        return gt.GRG(replace(tables, samples=self.samples, coalescences=counts.astype(np.uint32)))


class Spoiler:
    """Each `spoil_` method returns the position, or a word for the field, that must be named."""

    def __init__(self, right, random, outcomes):
        self.result, self.random, self.outcomes = copy.deepcopy(right), random, outcomes

    def choose(self, items):
        items = list(items)
        return items[self.random.integers(len(items))]

    def site(self, wanted=lambda position, site, refs: True):
        """A site, one of its carried ALTs, and its samples with REF."""
        found = []
        for (position, ref), site in self.result.sites.items():
            refs = EVERYONE.difference(*site.values())
            alts = [alt for alt in site if alt is not None and site[alt]]
            if refs and alts and wanted(position, site, refs):
                found.append((position, ref, site, self.choose(alts), refs))
        return self.choose(found)

    def spoil_gain_a_carrier(self):
        position, _, site, alt, refs = self.site()
        site[alt] |= {self.choose(refs)}
        return position

    def spoil_lose_a_carrier(self):
        position, _, site, alt, _ = self.site()
        site[alt] -= {self.choose(site[alt])}
        return position

    def spoil_move_a_carrier(self):
        position, _, site, alt, refs = self.site(lambda _, site, refs: len(refs) > 2)
        old = self.choose(site[alt])
        site[alt] ^= {old, self.choose(refs - {old ^ 1})}
        return position

    def spoil_gain_a_missing_call(self):
        position, _, site, _, refs = self.site()
        site[None] |= {self.choose(refs)}
        return position

    def spoil_lose_a_missing_call(self):
        position, _, site, _, _ = self.site(lambda _, site, refs: site[None])
        site[None] -= {self.choose(site[None])}
        return position

    def spoil_hide_a_carrier_as_missing(self):
        position, _, site, alt, _ = self.site()
        site[None] |= {self.choose(site[alt])}
        return position

    def spoil_rename_an_alt(self):
        position, _, site, alt, _ = self.site()
        site[self.choose([alt.lower(), "Z", alt * 2])] = site.pop(alt)
        return position

    def spoil_add_an_alt_that_nobody_has(self):
        position, _, site, _, _ = self.site()
        site["Z"] = frozenset()
        return position

    def spoil_join_two_alts(self):
        position, _, site, alt, _ = self.site(lambda _, site, refs: len(site) > 2)
        site[self.choose(sorted(set(site) - {alt, None}))] |= site.pop(alt)
        return position

    def spoil_rename_ref(self):
        position, ref, *_ = self.site()
        self.result.sites[position, "Z"] = self.result.sites.pop((position, ref))
        return position

    def flip(self, outcome):
        position, ref, site, alt, refs = self.site(lambda p, *_: self.outcomes[p] in outcome)
        del self.result.sites[position, ref], site[alt]
        self.result.sites[position, alt] = {**site, ref: refs}
        return position

    def spoil_flip_a_resolved_site(self):
        return self.flip(["already", "flipped"])

    def spoil_flip_an_unresolved_site(self):
        return self.flip(["unknown", "mismatch"])

    def spoil_swap_the_labels_alone(self):
        position, ref, site, alt, _ = self.site(lambda _, site, refs: len(refs) > COUNT // 2)
        site[ref] = site.pop(alt)
        self.result.sites[position, alt] = self.result.sites.pop((position, ref))
        return position

    def spoil_lose_a_site(self):
        position, ref, *_ = self.site()
        del self.result.sites[position, ref]
        return position

    def spoil_move_a_site(self):
        position, ref, *_ = self.site()
        self.result.sites[position + 1, ref] = self.result.sites.pop((position, ref))
        return position

    def spoil_add_a_site(self):
        position = self.site()[0] + self.choose([0, 1])
        self.result.sites[position, "AT"] = {"A": self.choose([set(), {3}]), None: set()}
        return position

    def spoil_add_a_diamond(self):
        self.result.diamond_at = self.site()[0]
        return self.result.diamond_at

    def spoil_a_coalescence_count(self):
        self.result.miscount_at = self.site()[0]
        return self.result.miscount_at

    def spoil_swap_two_individuals(self):
        first = self.choose(range(0, COUNT - 2, 2))
        swap = {first: first + 2, first + 1: first + 3, first + 2: first, first + 3: first + 1}
        changed = []
        for (position, _), site in self.result.sites.items():
            for allele, samples in site.items():
                site[allele] = {swap.get(sample, sample) for sample in samples}
                before, after = (sorted(s // 2 for s in x) for x in (samples, site[allele]))
                changed += [position] * (before != after)
        return min(changed)

    def field(self, word, **changes):
        self.result.samples = replace(self.result.samples, **changes)
        return word

    def spoil_ploidy(self):
        names = tuple(map(str, range(COUNT)))
        return self.field(("ploidy", "individuals"), ploidy=1, individual_ids=names)

    def spoil_phasing(self):
        return self.field(("phasing",), phased=not self.result.samples.phased)

    def spoil_lose_the_populations(self):
        return self.field(("population",), populations=(), population=np.full(COUNT, -1, np.int32))

    def spoil_rename_the_populations(self):
        return self.field(("population",), populations=self.result.samples.populations[::-1])

    def spoil_move_to_another_population(self):
        population = self.result.samples.population.copy()
        population[self.choose(EVERYONE)] ^= 1
        return self.field(("population",), population=population)

    def spoil_lose_the_names(self):
        return self.field(("name",), individual_ids=None)

    def spoil_change_a_name(self):
        names = "zed", *self.result.samples.individual_ids[1:]
        return self.field(("zed",), individual_ids=names)


SPOILS = [name for name in vars(Spoiler) if name.startswith("spoil_")]
NOT_STATED = {"trees": "name", "vcf": "population"}


@pytest.fixture(scope="module")
def trees():
    ancestry = msprime.sim_ancestry(
        {0: 6, 1: 6},
        demography=msprime.Demography.island_model([1, 1], 0.5),
        sequence_length=400,
        recombination_rate=0.005,
        random_seed=4,
    )
    return _scattered_mutations(_without_edges_of(ancestry, [1, 4, 5], 200))


@pytest.fixture(scope="module", params=["trees", "graph", "vcf", "unphased graph", "unphased vcf"])
def job(request, trees, tmp_path_factory):
    """The source, the options, the right result and the outcome at each position."""
    grg = gt.from_tree_sequence(trees)
    if "unphased" in request.param:
        grg = gt.GRG(replace(grg._tables, samples=replace(grg._tables.samples, phased=False)))
    kind = request.param.split()[-1]
    grg.write_vcf(path := tmp_path_factory.mktemp("source") / "a.vcf", contig="1")
    letters = np.random.default_rng(1).choice(list("ACGTacgN"), grg.num_sites).tolist()
    options = {"ancestral": (grg.sites_position, letters), "high_confidence": True}
    result = gt.polarize(grg, **options)
    right = Result(twins.sites_of(result.grg), result.grg._tables.samples)
    outcomes = dict(zip(result.sites.position.tolist(), result.sites.outcome, strict=True))
    return kind, {"trees": trees, "graph": grg, "vcf": path}[kind], options, right, outcomes


@pytest.mark.parametrize("method", METHODS)
def test_the_right_result_passes(job, method):
    _, source, options, right, _ = job
    gt.validate(right.graph(), source, strict=True, method=method, **options).raise_if_failed()
    if not right.samples.phased:  # Only dosage counts.
        swapped = copy.deepcopy(right)
        for site in swapped.sites.values():
            site.update({allele: {s ^ 1 for s in samples} for allele, samples in site.items()})
        assert gt.validate(swapped.graph(), source, strict=True, method=method, **options).ok


@pytest.mark.parametrize("spoil", SPOILS)
def test_every_method_names_every_fault(job, spoil):
    kind, source, options, right, outcomes = job
    for seed in range(2):
        spoiler = Spoiler(right, np.random.default_rng([seed, SPOILS.index(spoil)]), outcomes)
        named = getattr(spoiler, spoil)()
        wrong = spoiler.result.graph()
        results = [
            quietly(gt.validate, wrong, source, strict=True, method=method, **options)
            for method in METHODS[:2]
        ]
        assert results[0].differences == results[1].differences
        if isinstance(named, int):
            assert named in [difference.position for difference in results[0].differences]
        elif kind in NOT_STATED and NOT_STATED[kind] in spoil.replace("rename", ""):
            assert results[0].ok
        else:
            assert any(word in str(d) for d in results[0].differences for word in named)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("option", ["high_confidence", "drop_unresolved", "ancestral"])
def test_a_result_passes_under_its_own_options_alone(job, method, option):
    kind, source, options, _, _ = job
    graph = gt.from_tree_sequence(source) if kind == "trees" else source
    if kind == "vcf":
        graph = gt.remap(job[3].graph().keep_intervals([]), source).grg
    on = {"ancestral": options["ancestral"], option: options.get(option, True)}
    off = on | {option: None if option == "ancestral" else False}
    for made in (on, off):
        result = gt.polarize(graph, **made).grg if made["ancestral"] else graph
        for checked in (on, off):
            found = gt.validate(result, source, strict=True, method=method, **checked)
            assert found.ok == (made is checked)
