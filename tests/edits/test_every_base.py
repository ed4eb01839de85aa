"""A cohort with every base written out goes through random steps, beside a plain model of it.

Each number must be the model's, or NA after a step that picks variants. CHAINS sets how many.
"""

import os
from collections import Counter
from dataclasses import dataclass, field
from itertools import groupby

import numpy as np
import pytest
from cohorts import write_cohort
from conftest import quietly

import grg_tskit as gt
from grg_tskit.formats import pieces

LENGTH, WINDOW, MISSING = 60, 25, "."


@dataclass
class Base:
    alts: list  # REF is always A
    calls: dict  # each individual's alleles
    fails: bool = False
    ancestral: str = ""

    def called(self, names):
        return Counter(a for name in names for a in self.calls[name] if a != MISSING)


@dataclass
class Model:
    random: np.random.Generator
    folder: object
    is_gvcf: bool
    separator: str
    is_genome: bool
    ploidy: dict = field(default_factory=dict)  # by name
    bases: dict = field(default_factory=dict)  # by position
    is_thinned: bool = False

    def new_people(self, count):
        names = [f"{'PQ'[at % 2]}{self.random.integers(1 << 30)}" for at in range(count)]
        ploidy = {
            name: 1 + (at == 0 or self.random.random() < 0.7) for at, name in enumerate(names)
        }
        self.ploidy |= ploidy
        return names

    def variant(self, names, may_lack=0.2):
        alts = list(self.random.choice(["C", "G", "CG", "C"]))
        chances = [may_lack, *self.random.dirichlet(np.ones(len(alts) + 1)) * (1 - may_lack)]
        draw = [MISSING, "A", *alts]
        calls = {n: self.random.choice(draw, self.ploidy[n], p=chances).tolist() for n in names}
        return Base(alts, calls)

    def drawn(self, names):
        """Who has no call stays the same for a few bases, so that a gVCF has blocks."""
        bases, lacking, fails = {}, [], False
        for position in range(1, LENGTH + 1):
            if position > 2 and self.random.random() < 0.3:
                share, fails = self.random.choice([0, 0.4, 0.8, 1]), self.random.random() < 0.2
                lacking = [name for name in names if self.random.random() < share]
            calls = {n: [MISSING if n in lacking else "A"] * self.ploidy[n] for n in names}
            is_variant = position > 1 and self.random.random() < 0.3
            bases[position] = self.variant(names) if is_variant else Base([], calls)
            bases[position].fails = fails
        return bases

    def _call(self, base, name):
        """A gVCF writes 0/0 with no reads for some of its missing calls."""
        if self.is_gvcf and set(base.calls[name]) == {MISSING} and name.startswith("P"):
            return self.separator.join("0" * self.ploidy[name]) + ":0"
        codes = (a if a == MISSING else str(["A", *base.alts].index(a)) for a in base.calls[name])
        return self.separator.join(codes) + ":9"

    def written(self, bases, names):
        def key(position):
            base = bases[position]
            return (base.calls, base.fails) if self.is_gvcf and not base.alts else position

        rows = []
        for _, run in groupby(sorted(bases), key):
            base = bases[(run := list(run))[0]]
            alt = ",".join(base.alts + ["<NON_REF>"] * self.is_gvcf) or "."
            info = f"END={run[-1]}" if self.is_gvcf and not base.alts else "."
            cells = [str(run[0]), alt, "q" if base.fails else "PASS", info]
            rows.append(" ".join([*cells, *(self._call(base, name) for name in names)]))
        layout = {"columns": "POS ALT FILTER INFO", "FORMAT": "GT:DP", "lengths": {"1": LENGTH}}
        return write_cohort(self.folder / "in.vcf.gz", names, *rows, **layout)

    def converted(self, bases, names):
        populations = {name: name[0] for name in names}
        path = self.written(bases, names)
        return self.run(gt.convert, path, all_sites=True, populations=populations)

    def run(self, edit, *inputs, **options):
        """The proved graph or genome that an edit makes."""
        if self.is_genome:
            options["folder"] = self.folder / f"genome{len(os.listdir(self.folder))}"
        made = edit(*inputs, **options, validate=True)
        return getattr(made, "grg", made)

    def take_out(self, goes, is_region=False):
        """A filter does not undo that a line failed, which counts if people are added there."""
        for position, base in self.bases.items():
            if goes(position, base):
                calls = {name: [MISSING] * count for name, count in self.ploidy.items()}
                self.bases[position] = Base([], calls, base.fails and not is_region)


def over_pairs(terms):
    """Given each base's sum over its pairs of calls and their number: the mean for a pair."""
    sums, pairs = np.reshape(list(terms), (-1, 2)).sum(axis=0)
    return sums / pairs if pairs else np.nan


def within(counts):
    n = counts.total()
    return sum(x * (n - x) for x in counts.values()), n * (n - 1)


def between(one, other):
    pairs = one.total() * other.total()
    return pairs - sum(x * other[a] for a, x in one.items()), pairs


def derived(base, counts):
    return [x for a, x in counts.items() if a != base.ancestral] if base.ancestral else []


def fay_wus_h(bases, counts):
    def term(base, own):
        differences, pairs = within(own)
        high = sum(2 * x * x for x in derived(base, own) if x < own.total())
        return differences - high if base.ancestral else 0, pairs

    return over_pairs(map(term, bases, counts))


def hudsons_fst(ones, others):
    both = [pair for pair in zip(ones, others, strict=True) if min(c.total() for c in pair) > 1]
    inside = sum(np.divide(*within(own)) for pair in both for own in pair) / 2
    across = sum(np.divide(*between(*pair)) for pair in both)
    return 1 - inside / across if across else np.nan


def tajimas_d(counts):
    """Tajima's (1989) constants, for the mean number of calls at the segregating sites."""
    sites = [own for own in counts for _ in range(len(own) - 1)]
    n, total = round(np.mean([own.total() for own in sites] or 0), 9), len(sites)
    if n % 1 == 0.5:
        return None  # It may be rounded either way.
    if (n := round(n)) < 4:
        return np.nan
    excess = sum(np.divide(*within(own)) for own in counts if len(own) > 1)
    excess -= sum(1 / sum(1 / i for i in range(1, own.total())) for own in sites)
    a1, a2 = (sum(i**-power for i in range(1, n)) for power in (1, 2))
    c1 = (n + 1) / (3 * (n - 1)) - 1 / a1
    c2 = 2 * (n * n + n + 3) / (9 * n * (n - 1)) - (n + 2) / (a1 * n) + a2 / a1**2
    return excess / np.sqrt(c1 / a1 * total + c2 / (a1**2 + a2) * total * (total - 1))


def assert_same_spectra(model, grg):
    """Projected to two haplotypes, a spectrum's middle cell is a chance that they differ."""
    bases = [(base, base.called(model.ploidy)) for base in model.bases.values()]
    bases = [(base, own) for base, own in bases if len(own) > 1]

    def one_of_two(x, own):
        return 2 * x * (own.total() - x) / within(own)[1]

    folded = sum(one_of_two(x, own) for _, own in bases for x in own.values()) / 2
    unfolded = sum(one_of_two(x, own) for base, own in bases for x in derived(base, own))
    for polarised, right in (False, folded), (True, unfolded):
        if sum(model.ploidy.values()) > 1 and (right or not polarised):
            options = {"polarised": polarised, "project": 2, "span_normalise": False}
            assert grg.allele_frequency_spectrum(**options)[1] == pytest.approx(right)


def assert_same_numbers(model, grg):
    sets = {p: names for p in "PQ" if (names := [n for n in model.ploidy if n[0] == p])}
    table = grg.stats_table(list(sets), window=WINDOW)
    counted = 0
    for row, (left, right) in enumerate(zip(table["left"], table["right"], strict=True)):
        bases = [base for position, base in model.bases.items() if left <= position < right]
        counts = {p: [base.called(names) for base in bases] for p, names in sets.items()}
        is_callable = [bool(base.called(model.ploidy)) for base in bases]
        counted += sum(is_callable)
        per_base = {f"pi.{p}": over_pairs(map(within, own)) for p, own in counts.items()}
        others = {"callable": sum(is_callable)}
        for p, own in counts.items() if any(is_callable) else ():
            others[f"segregating_sites.{p}"] = sum(max(len(each) - 1, 0) for each in own)
            others[f"Tajimas_D.{p}"] = tajimas_d(own)
            if any(base.ancestral for base in bases):
                per_base[f"Fay_Wus_H.{p}"] = fay_wus_h(bases, own)
        if len(sets) == 2:
            per_base["divergence.P.Q"] = over_pairs(map(between, *counts.values()))
            others["Fst.P.Q"] = hudsons_fst(*counts.values())
        right_values = dict.fromkeys(per_base, np.nan) if model.is_thinned else per_base | others
        for name, value in right_values.items():
            if value is not None:
                assert table[name][row] == pytest.approx(value, nan_ok=True, abs=1e-9), (name, left)
    if not model.is_thinned:
        assert counted == sum(bool(base.called(model.ploidy)) for base in model.bases.values())
        assert_same_spectra(model, grg)


def some_people(model, grg):
    names = [name for at, name in enumerate(model.ploidy) if not at or model.random.random() < 0.7]
    model.ploidy = {name: model.ploidy[name] for name in names}
    for base in model.bases.values():
        base.alts = [alt for alt in base.alts if alt in base.called(names) or alt == base.ancestral]
        base.ancestral = base.ancestral if base.alts else ""
    return model.run(gt.subset, grg, individuals=names)


def some_bases(model, grg):
    left, gap = model.random.integers(1, 15), model.random.integers(20, 40)
    if model.random.random() < 0.5 and not model.is_genome:
        model.take_out(lambda position, _: not left <= position < 55, is_region=True)
        return model.run(gt.subset, grg, region=(left, 55))
    model.take_out(lambda position, _: position < left or gap <= position < gap + 5, is_region=True)
    (model.folder / "mask.bed").write_text(f"1\t{left - 1}\t{gap - 1}\n1\t{gap + 4}\t1000\n")
    return model.run(gt.subset, grg, regions=model.folder / "mask.bed")


def passing(model, grg):
    model.take_out(lambda _, base: base.fails)
    return model.run(gt.subset, grg, pass_only=True)


def well_called(model, grg):
    count = sum(model.ploidy.values())
    model.take_out(lambda _, base: 1 - base.called(model.ploidy).total() / count > 0.41)
    return model.run(gt.subset, grg, max_missing=0.41)


def biallelic(model, grg):
    model.take_out(lambda _, base: len(base.alts) > 1)
    return model.run(gt.subset, grg, biallelic=True)


def common(model, grg):
    if model.random.random() < 0.7:  # It ends all values per base, so it should be rare.
        return grg
    model.is_thinned = True
    return model.run(gt.subset, grg, min_frequency=0.3)


def polarized(model, grg):
    variants = {position: base for position, base in model.bases.items() if base.alts}
    if model.is_thinned or not variants:
        return grg
    grg = model.run(gt.unpolarize, grg)
    for base in variants.values():
        base.ancestral = str(model.random.choice(["A", *base.alts]))
    rows = "".join(f"1\t{position}\t{base.ancestral}\n" for position, base in variants.items())
    (model.folder / "ancestral.tsv").write_text("CHROM\tPOS\tAA\n" + rows)
    return model.run(gt.polarize, grg, model.folder / "ancestral.tsv")


def corrected(model, grg):
    names, new = list(model.ploidy), {}
    for position in model.random.integers(1, LENGTH, 4).tolist():
        if not model.bases[position].alts and not model.bases[position].fails:
            new[position] = model.bases[position] = model.variant(names)
    if not new or model.is_thinned:
        return grg
    is_gvcf, model.is_gvcf = model.is_gvcf, False
    path, model.is_gvcf = model.written(new, names), is_gvcf
    return model.run(gt.remap, grg, path)


def more_people(model, grg):
    names = model.new_people(3)
    for position, new in (batch := model.drawn(names)).items():
        base = model.bases[position]
        base.alts = list(dict.fromkeys(base.alts + new.alts))
        base.calls = base.calls | new.calls
        base.fails |= new.fails
    absent = str(model.random.choice(["missing", "ref"]))
    return model.run(gt.add_individuals, grg, model.converted(batch, names), absent=absent)


def in_pieces(model, grg):
    if model.is_genome:
        return model.run(gt.optimize, grg)
    merged = gt.merge(gt.split(grg, window=int(model.random.integers(3, 30)))[::-1])
    assert gt.validate(merged, grg, strict=True).ok
    return merged


def stored(model, grg):
    if model.is_genome:
        return gt.load_genome(grg)
    gt.optimize(grg, validate=True).dump(model.folder / "a.grg")
    return gt.load(model.folder / "a.grg")


STEPS = [
    *(some_people, some_bases, passing, well_called, biallelic, common),
    *(polarized, corrected, more_people, in_pieces, stored),
]


@pytest.mark.parametrize("is_gvcf", [False, True])
@pytest.mark.parametrize("seed", range(int(os.environ.get("CHAINS", "12"))))
def test_each_number_is_the_models(seed, is_gvcf, tmp_path, monkeypatch):
    if is_genome := seed % 3 == 0:
        monkeypatch.setattr(pieces, "PIECE_BP", (20, 20))
    model = Model(np.random.default_rng(seed), tmp_path, is_gvcf, "|/"[seed % 2], is_genome)
    names = model.new_people(6)
    model.bases = model.drawn(names)
    grg = quietly(model.converted, model.bases, names)
    assert_same_numbers(model, grg)
    for step in model.random.choice(STEPS, 6):
        grg = quietly(step, model, grg)
        assert_same_numbers(model, grg)
