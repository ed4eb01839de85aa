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
        return write_cohort(self.folder / "in.vcf", names, *rows, **layout)

    def converted(self, bases, names):
        populations = {name: name[0] for name in names}
        path = self.written(bases, names)
        return gt.convert(path, all_sites=True, populations=populations, validate=True)

    def take_out(self, goes, is_region=False):
        """A filter does not undo that a line failed, which counts if people are added there."""
        for position, base in self.bases.items():
            if goes(position, base):
                calls = {name: [MISSING] * count for name, count in self.ploidy.items()}
                self.bases[position] = Base([], calls, base.fails and not is_region)


def ratio(values):
    """The mean over the bases that have a value."""
    values = [value for value in values if value is not None]
    return sum(values) / len(values) if values else np.nan


def pi(counts):
    if (n := counts.total()) > 1:
        return sum(x * (n - x) for x in counts.values()) / (n * (n - 1))
    return None


def between(one, other):
    if one and other:
        return 1 - sum(x * other[a] for a, x in one.items()) / (one.total() * other.total())
    return None


def assert_same_numbers(model, grg):
    sets = {p: names for p in "PQ" if (names := [n for n in model.ploidy if n[0] == p])}
    table = grg.stats_table(list(sets), window=WINDOW)
    counted = 0
    for row, (left, right) in enumerate(zip(table["left"], table["right"], strict=True)):
        bases = [base for position, base in model.bases.items() if left <= position < right]
        counts = {p: [base.called(names) for base in bases] for p, names in sets.items()}
        right_values = {
            f"pi.{p}": ratio(map(pi, own)) if sum(map(model.ploidy.get, sets[p])) > 1 else np.nan
            for p, own in counts.items()
        }
        if len(sets) == 2:
            right_values["divergence.P.Q"] = ratio(map(between, *counts.values()))
        for name, value in right_values.items():
            expected = np.nan if model.is_thinned else value
            assert table[name][row] == pytest.approx(expected, nan_ok=True), (name, left)
        is_callable = [bool(base.called(model.ploidy)) for base in bases]
        counted += sum(is_callable)
        if not model.is_thinned:
            assert table["callable"][row] == sum(is_callable)
            for p, own in counts.items() if any(is_callable) else ():
                alleles = sum(max(len(each) - 1, 0) for each in own)
                assert table[f"segregating_sites.{p}"][row] == alleles
    if not model.is_thinned:
        assert counted == sum(bool(base.called(model.ploidy)) for base in model.bases.values())


def some_people(model, grg):
    names = [name for at, name in enumerate(model.ploidy) if not at or model.random.random() < 0.7]
    model.ploidy = {name: model.ploidy[name] for name in names}
    for base in model.bases.values():
        base.alts = [alt for alt in base.alts if alt in base.called(names) or alt == base.ancestral]
    return gt.subset(grg, individuals=names, validate=True)


def some_bases(model, grg):
    left, gap = model.random.integers(1, 15), model.random.integers(20, 40)
    if model.random.random() < 0.5:
        model.take_out(lambda position, _: not left <= position < 55, is_region=True)
        return gt.subset(grg, region=(left, 55), validate=True)
    model.take_out(lambda position, _: position < left or gap <= position < gap + 5, is_region=True)
    return gt.subset(grg, regions=[(left, gap), (gap + 5, 1000)], validate=True)


def passing(model, grg):
    model.take_out(lambda _, base: base.fails)
    return gt.subset(grg, pass_only=True, validate=True)


def well_called(model, grg):
    count = sum(model.ploidy.values())
    model.take_out(lambda _, base: 1 - base.called(model.ploidy).total() / count > 0.41)
    return gt.subset(grg, max_missing=0.41, validate=True)


def biallelic(model, grg):
    model.take_out(lambda _, base: len(base.alts) > 1)
    return gt.subset(grg, biallelic=True, validate=True)


def common(model, grg):
    if model.random.random() < 0.7:  # It ends all values per base, so it should be rare.
        return grg
    model.is_thinned = True
    return gt.subset(grg, min_frequency=0.3, validate=True)


def polarized(model, grg):
    variants = {position: base for position, base in model.bases.items() if base.alts}
    if model.is_thinned or not variants:
        return grg
    grg = gt.unpolarize(grg, validate=True).grg
    for base in variants.values():
        base.ancestral = str(model.random.choice(["A", *base.alts]))
    return gt.polarize(grg, {p: base.ancestral for p, base in variants.items()}, validate=True).grg


def corrected(model, grg):
    names, new = list(model.ploidy), {}
    for position in model.random.integers(1, LENGTH, 4).tolist():
        if not model.bases[position].alts and not model.bases[position].fails:
            new[position] = model.bases[position] = model.variant(names)
    if not new or model.is_thinned:
        return grg
    is_gvcf, model.is_gvcf = model.is_gvcf, False
    path, model.is_gvcf = model.written(new, names), is_gvcf
    return gt.remap(grg, path, validate=True).grg


def more_people(model, grg):
    names = model.new_people(3)
    for position, new in (batch := model.drawn(names)).items():
        base = model.bases[position]
        base.alts = list(dict.fromkeys(base.alts + new.alts))
        base.calls = base.calls | new.calls
        base.fails |= new.fails
    absent = str(model.random.choice(["missing", "ref"]))
    return gt.add_individuals(grg, model.converted(batch, names), absent=absent, validate=True).grg


def in_pieces(model, grg):
    merged = gt.merge(gt.split(grg, window=int(model.random.integers(3, 30)))[::-1])
    assert gt.validate(merged, grg, strict=True).ok
    return merged


def stored(model, grg):
    gt.optimize(grg, validate=True).dump(model.folder / "a.grg")
    return gt.load(model.folder / "a.grg")


STEPS = [
    *(some_people, some_bases, passing, well_called, biallelic, common),
    *(polarized, corrected, more_people, in_pieces, stored),
]


@pytest.mark.parametrize("is_gvcf", [False, True])
@pytest.mark.parametrize("seed", range(int(os.environ.get("CHAINS", "12"))))
def test_each_number_is_the_models(seed, is_gvcf, tmp_path):
    model = Model(np.random.default_rng(seed), tmp_path, is_gvcf, "|/"[seed % 2])
    names = model.new_people(6)
    model.bases = model.drawn(names)
    grg = quietly(model.converted, model.bases, names)
    assert_same_numbers(model, grg)
    for step in model.random.choice(STEPS, 6):
        grg = quietly(step, model, grg)
        assert_same_numbers(model, grg)
