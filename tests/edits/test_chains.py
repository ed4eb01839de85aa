"""Random chains of steps, each proved, beside a plain table of alleles. CHAINS sets how many."""

import os
from dataclasses import dataclass, field

import numpy as np
import pytest
from cohorts import write_cohort
from conftest import quietly

import grg_tskit as gt

MISSING, ABSENT = ".", "-"
KINDS = [("A", "C"), ("G", "T", "A"), ("C", "A", "G", "T"), ("AT", "A"), ("T", "TGG", "TG")]


@dataclass
class Site:
    source_ref: str
    ref: str
    calls: dict  # each individual's alleles
    lines: dict  # the ID and FILTER of each allele but the source's REF
    ancestral: str = ""

    def alleles(self):
        return [self.source_ref, *self.lines]

    def carried(self):
        return {allele for call in self.calls.values() for allele in call}


@dataclass
class Cohort:
    random: np.random.Generator
    folder: object
    ploidy: int
    phased: bool
    names: list
    sites: dict = field(default_factory=dict)  # by position
    #: The haplotypes that had no call at a site that a subset has dropped.
    doubtful: set = field(default_factory=set)

    def pick(self, items, least=1):
        items = list(items)
        order = self.random.permutation(len(items))[: self.random.integers(least, len(items) + 1)]
        return [items[index] for index in order]

    def some_calls(self, alleles, names, may_be_short=True):
        weights = self.random.dirichlet(np.full(len(alleles), 0.5))
        gaps, calls = self.random.choice([0, 0.3]), {}
        for name in names:
            call = self.random.choice(alleles, self.ploidy, p=weights).tolist()
            call = [MISSING if self.random.random() < gaps else allele for allele in call]
            if may_be_short and self.ploidy > 1 and self.random.random() < gaps:
                call[-1] = ABSENT
            calls[name] = call
        return calls

    def some_lines(self, alts):
        names = ["", "rs7", f"rs{2**33}", "esv1;é"], ["", "PASS", "q10;s5"]
        return {alt: tuple(str(self.random.choice(texts)) for texts in names) for alt in alts}

    def new_site(self, names, may_be_short=True):
        ref, *alts = KINDS[self.random.integers(len(KINDS))]
        calls = self.some_calls([ref, *alts], names, may_be_short)
        return Site(ref, ref, calls, self.some_lines(alts))

    def vcf(self, sites, names):
        """`sites` has the REF, the lines of the ALTs and the calls at each position."""
        rows = []
        for position, (ref, lines, calls) in sorted(sites.items()):
            for alt, (name, status) in lines.items():
                code = {alt: "1", MISSING: "."}
                texts = (
                    "/|"[self.phased].join(code.get(a, "0") for a in calls[n] if a != ABSENT)
                    for n in names
                )
                rows.append(" ".join([str(position), name or ".", ref, alt, status or ".", *texts]))
        layout = {"columns": "POS ID REF ALT FILTER", "CHROM": "7", "lengths": {"7": 999}}
        return write_cohort(self.folder / "in.vcf", names, *rows, **layout)

    def assert_is(self, grg, remembers=True):
        assert grg.individual_names == tuple(self.names)
        assert grg.sites_position.tolist() == sorted(self.sites)
        columns = (
            grg.mutations_position,
            grg.mutations_alt,
            grg.mutations_identifier,
            grg.mutations_filter,
        )
        lines = {
            (position, alt): tuple(line) for position, alt, *line in zip(*columns, strict=True)
        }
        is_bare = not any(any(line) for site in self.sites.values() for line in site.lines.values())
        order = list if self.phased else sorted
        for variant in grg.variants():
            site = self.sites[variant.position]
            assert variant.alleles[0] == site.ref
            assert set(variant.alleles) - {None} == set(site.alleles())
            found = variant.states(MISSING).reshape(len(self.names), -1).tolist()
            for name, call in zip(self.names, found, strict=True):
                call += [MISSING] * (self.ploidy - len(call))
                assert order(call) == order(a.replace(ABSENT, MISSING) for a in site.calls[name])
            for allele, line in site.lines.items() if remembers or not is_bare else ():
                assert (
                    lines[variant.position, site.source_ref if allele == site.ref else allele]
                    == line
                )
        if remembers:
            ordered = [self.sites[position] for position in sorted(self.sites)]
            assert list(grg.sites_source_ref) == [site.source_ref for site in ordered]
            assert list(grg.sites_ancestral) == [site.ancestral for site in ordered]
            assert (grg.contig, grg.contig_length) == ("7", 999)


def failed(*filters):
    """The one that failed, if any did. These cohorts have only one way to fail."""
    return max(filters, key=["", "PASS", "q10;s5"].index)


def polarize(cohort, grg):
    ancestral = {p: str(cohort.random.choice([*s.alleles(), "N"])) for p, s in cohort.sites.items()}
    if set(ancestral.values()) <= {"N"}:
        return grg
    for position, allele in ancestral.items():
        if allele != "N":
            cohort.sites[position].ref = cohort.sites[position].ancestral = allele
    result = gt.polarize(grg, ancestral, indels=True, validate=True)
    assert np.array_equal(
        result.grg.mutations_position[result.mutation_map], grg.mutations_position
    )
    now = np.where(
        result.mutation_sign < 0,
        result.grg.mutations_ref[result.mutation_map],
        result.grg.mutations_alt[result.mutation_map],
    )
    assert list(now) == list(grg.mutations_alt)
    return result.grg


def unpolarize(cohort, grg):
    for site in cohort.sites.values():
        site.ref = site.source_ref
    return gt.unpolarize(grg, validate=True).grg


def subset(cohort, grg):
    cohort.names = cohort.pick(cohort.names, min(2, len(cohort.names)))
    for position, site in list(cohort.sites.items()):
        site.calls = {name: site.calls[name] for name in cohort.names}
        site.lines = {a: line for a, line in site.lines.items() if a in site.carried() | {site.ref}}
        if not site.lines:
            del cohort.sites[position]
            calls = site.calls.items()
            cohort.doubtful |= {(n, at) for n, c in calls for at, a in enumerate(c) if a in ".-"}
    return gt.subset(grg, individuals=cohort.names, validate=True)


def remap_from_a_file(cohort, grg):
    is_partial, given = cohort.random.random() < 0.5, {}
    names = cohort.pick(cohort.names, 1 if is_partial else len(cohort.names))
    for position in cohort.pick({*cohort.sites, *cohort.random.integers(1, 99, 2).tolist()}):
        new = cohort.new_site(cohort.names, False)
        new.calls = {name: [MISSING] * cohort.ploidy for name in cohort.names}
        site = cohort.sites.setdefault(position, new)
        ref = str(cohort.random.choice([site.ref, site.source_ref]))
        lines = cohort.some_lines(allele for allele in site.alleles() if allele != ref)
        calls = cohort.some_calls(site.alleles(), names, grg.has_missing_data)
        given[position], site.calls = (ref, lines, calls), site.calls | calls
        for alt, line in lines.items():
            old = (
                ("", "")
                if site is new
                else site.lines[allele := ref if alt == site.source_ref else alt]
            )
            status = (
                failed(line[1], old[1]) if len(names) < len(cohort.names) else line[1] or old[1]
            )
            site.lines[alt if site is new else allele] = line[0] or old[0], status
    return gt.remap(grg, cohort.vcf(given, names), partial=is_partial, validate=True).grg


def remap_single_mutations(cohort, grg):
    updates = []
    for position in cohort.pick(cohort.sites, 0):
        site = cohort.sites[position]
        ref = str(cohort.random.choice([site.ref, site.source_ref]))
        site.calls = cohort.some_calls(site.alleles(), cohort.names, False) | {
            name: call for name, call in site.calls.items() if ABSENT in call and cohort.phased
        }
        flat = np.array([site.calls[name] for name in cohort.names]).ravel()
        missing = np.isin(flat, [MISSING, ABSENT])
        updates += [
            gt.Update(position, ref, a, flat == a, missing) for a in site.alleles() if a != ref
        ]
    return gt.remap(grg, updates, validate=True).grg


def add(cohort, grg):
    random, ploidy, given = cohort.random, cohort.ploidy, {}
    absent, tag = str(random.choice(["missing", "ref"])), random.integers(1 << 40)
    names = [f"n{tag}_{index}" for index in range(random.choice([1, 3, 35]))]

    def lacking(position, names, own):
        """`own` has the calls at each site of their side. The sites around tell their ploidy."""
        if absent == "missing":
            return {name: [MISSING] * ploidy for name in names}
        before, after = (
            [p for p in sorted(own) if p < position],
            [p for p in sorted(own) if p > position],
        )
        around = [own[p] for p in before[-1:] + after[:1]]

        over = [p for p in before if p + len(cohort.sites[p].source_ref) > position]

        def allele(name, at):
            is_short = [calls[name][at] == ABSENT for calls in around]
            if any(is_short):
                return ABSENT if all(is_short) else MISSING
            if any(own[p][name][at] == MISSING for p in over):
                return MISSING
            return MISSING if (name, at) in cohort.doubtful else cohort.sites[position].source_ref

        return {name: [allele(name, at) for at in range(ploidy)] for name in names}

    old_calls = {position: site.calls for position, site in cohort.sites.items()}
    for position in cohort.pick({*cohort.sites, *random.integers(1, 99, 4).tolist()}):
        if is_new := position not in cohort.sites:
            site = cohort.sites[position] = cohort.new_site([])
            site.calls = lacking(position, cohort.names, old_calls)
        site = cohort.sites[position]
        ref = str(random.choice([site.ref, site.source_ref]))
        alts = [allele for allele in site.alleles() if allele != ref]
        if max(map(len, site.alleles())) == 1:
            alts = cohort.pick([base for base in "ACGT" if base != ref])
        lines, site.lines = cohort.some_lines(alts), {} if is_new else site.lines
        calls = cohort.some_calls([ref, *alts], names, bool(given))  # One site has full ploidy.
        given[position], site.calls = (ref, lines, calls), site.calls | calls
        for alt, line in lines.items():
            old = site.lines.get(allele := ref if alt == site.source_ref else alt, ("", ""))
            site.lines[allele] = old[0] or line[0], failed(old[1], line[1])
    for position in old_calls.keys() - given.keys():
        new_calls = {at: calls for at, (_, _, calls) in given.items()}
        cohort.sites[position].calls |= lacking(position, names, new_calls)
    cohort.names = cohort.names + names
    return gt.add_individuals(grg, cohort.vcf(given, names), absent=absent, validate=True).grg


def optimize(cohort, grg):
    return gt.optimize(grg, rounds=int(cohort.random.integers(2)), validate=True)


def split_and_merge(cohort, grg):
    pieces = gt.split(grg, window=int(cohort.random.integers(5, 60)))
    for index in cohort.pick(range(len(pieces)), 0):
        pieces[index].dump(path := cohort.folder / f"{index}.grg")
        pieces[index] = path
    merged = gt.merge(pieces[::-1])
    assert gt.validate(merged, grg, strict=True).ok
    return merged


def export(cohort, grg):
    grg.write_vcf(path := cohort.folder / "out.vcf", split_alleles=cohort.random.random() < 0.5)
    if cohort.sites:
        cohort.assert_is(gt.from_vcf(path), remembers=False)
    for line in path.read_text().split("#CHROM")[1].splitlines()[1:]:
        site = cohort.sites[int((cells := line.split("\t"))[1])]
        assert cells[7] == (f"AA={site.ancestral}" if site.ancestral else ".")
        sizes = [len(cell.replace("/", "|").split("|")) for cell in cells[9:]]
        if cohort.phased:
            assert sizes == [
                cohort.ploidy - site.calls[name].count(ABSENT) for name in cohort.names
            ]
    return grg


def store(cohort, grg):
    grg.dump(cohort.folder / "stored.grg")
    return gt.load(cohort.folder / "stored.grg")


STEPS = [
    polarize,
    polarize,
    unpolarize,
    subset,
    remap_from_a_file,
    remap_single_mutations,
    add,
    add,
    optimize,
    split_and_merge,
    export,
    store,
]


@pytest.mark.parametrize("seed", range(int(os.environ.get("CHAINS", "24"))))
def test_a_chain_of_steps(seed, tmp_path):
    random = np.random.default_rng(seed)
    ploidy, count = [(2, 5), (2, 40), (1, 9), (3, 4)][seed % 4]
    cohort = Cohort(
        random, tmp_path, ploidy, ploidy == 1 or seed % 3 > 0, [f"s{i}" for i in range(count)]
    )
    cohort.sites = {int(p): cohort.new_site(cohort.names) for p in random.integers(1, 99, 12)}
    cohort.sites[100] = Site(
        "A", "A", {n: ["C", "A", "A"][:ploidy] for n in cohort.names}, {"C": ("", "")}
    )
    given = {position: (s.ref, s.lines, s.calls) for position, s in cohort.sites.items()}
    grg = gt.from_vcf(cohort.vcf(given, cohort.names), coalescences=ploidy == 2)
    for step in [store, *random.choice(STEPS, 10)]:
        grg = quietly(step, cohort, grg)
        cohort.assert_is(grg)
