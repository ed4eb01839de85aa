"""Measure `infer_ancestral`: against simulated truth, on real haplotypes, and beside Ancestree.

The part `ancestree` needs the package `ancestree-popgen`.
"""

import gzip
import re
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple
from unittest import mock

import msprime
import numpy as np
import tskit
from from_a_vcf import in_turns
from harness import OURS, measure, ours, parser, shown, simulated, table

import grg_tskit as gt

SIZE, RATE, HAPLOTYPES = 10_000, 1.25e-8, 40


class Case(NamedTuple):
    splits: tuple[float, ...]  # each outgroup's, in generations
    missing: float = 0.0
    growth: bool = False
    two_populations: bool = False
    spread: bool = False
    unphased: bool = False
    biallelic: bool = False
    #: Whether the file also has the sites at which only the outgroups differ.
    all_variants: bool = False
    growth_began: int = 2000  # generations ago
    haplotypes: int = HAPLOTYPES
    #: Whether the ingroup's transitions are left out, as they are for ancient DNA.
    transversions: bool = False


CASES = {
    "two, 0.4 and 1.2M generations away": Case((4e5, 1.2e6)),
    "two, 2.9 and 6.2M away, each 20% missing": Case((2.9e6, 6.2e6), 0.2),
    "one, 2.9M away, 20% missing": Case((2.9e6,), 0.2),
    "the second case, unphased": Case((2.9e6, 6.2e6), 0.2, unphased=True),
    "the second case, with growth": Case((2.9e6, 6.2e6), 0.2, growth=True),
    "the second case, in two populations": Case((2.9e6, 6.2e6), 0.2, two_populations=True),
    "the second case, with a spread of rates": Case((2.9e6, 6.2e6), 0.2, spread=True),
    "two, 20,000 and 1.2M away": Case((2e4, 1.2e6)),
    "two, 2,000 and 1.2M away": Case((2e3, 1.2e6)),
    "one, 2.9M away, with growth": Case((2.9e6,), 0.2, growth=True),
    "the second case, with early growth": Case(
        (2.9e6, 6.2e6), 0.2, growth=True, growth_began=20_000
    ),
    "twenty, 1M to 6M away, each 20% missing": Case(tuple(np.geomspace(1e6, 6e6, 20)), 0.2),
    "the second case, without third alleles": Case((2.9e6, 6.2e6), 0.2, biallelic=True),
    "the first case, in 8 individuals": Case((4e5, 1.2e6), haplotypes=16),
    "the same, without transitions": Case((4e5, 1.2e6), haplotypes=16, transversions=True),
}
#: One outgroup, in a file of the ingroup's variants and in one of everyone's.
DISTANCES = {
    f"one, {split:,} away{', all variants' * everything}": Case((split,), all_variants=everything)
    for split in (2_000, 20_000, 50_000, 70_000, 100_000, 200_000, 400_000, 1_000_000)
    for everything in (False, True)
}


def genealogy(case: Case, length: int, seed: int) -> tskit.TreeSequence:
    """A ladder of species. Growth is tenfold, in one step.

    Lineages that wait millions of generations for the next split only recombine, which is slow to
    simulate. So those waits are cut to five times the coalescent's scale, and put back afterwards.
    A wait in which the ingroup may still have several lineages gets fifteen times, since two that
    outlasted the cut would be stretched into a polymorphism as old as the next split.
    """
    demography, half = msprime.Demography(), case.haplotypes // 4
    for name in "AB":
        demography.add_population(name=name, initial_size=SIZE * (10 if case.growth else 1))
    demography.add_population_parameters_change(case.growth_began, initial_size=SIZE)
    demography.add_mass_migration(10_000, source="B", dest="A", proportion=1)
    waits = np.diff(case.splits, prepend=0)
    is_recent = case.splits - waits < 20 * SIZE
    splits = np.cumsum(waits.clip(max=np.where(is_recent, 30 * SIZE, 10 * SIZE)))
    demography.sort_events()
    samples = [msprime.SampleSet(half, "A"), msprime.SampleSet(half, "AB"[case.two_populations])]
    samples += [msprime.SampleSet(1, "A", time=time, ploidy=1) for time in splits]
    options = {"sequence_length": length, "recombination_rate": 1e-8, "random_seed": seed}
    tables = msprime.sim_ancestry(samples, demography=demography, **options).dump_tables()
    time = tables.nodes.time
    time += np.append(0, case.splits - splits)[splits.searchsorted(time, "right")]
    time[: case.haplotypes + len(splits)] = 0
    tables.nodes.time = time
    tables.sort()
    return tables.tree_sequence()


def simulate(case: Case, length: int, seed: int, path: Path) -> dict[int, tuple[str, list[str]]]:
    """Write the sites that vary in the ingroup, under HKY, with a random allele as REF.

    Return each one's allele at the ingroup's common ancestor, and the ingroup's letters.
    """
    random, ts = np.random.default_rng(seed), genealogy(case, length, seed)
    rates = RATE * random.gamma(1, 1, length // 10)
    rate = (
        msprime.RateMap(position=np.arange(0, length + 1, 10), rate=rates) if case.spread else RATE
    )
    ts = msprime.sim_mutations(
        ts, rate=rate, model=msprime.HKY(kappa=2), random_seed=seed, record_provenance=False
    )
    # Simplifying puts each mutation from above the ingroup's common ancestor on that node.
    ingroup, truth = ts.simplify(range(case.haplotypes), filter_sites=False), {}
    is_root, places = (
        np.zeros(ingroup.num_mutations, bool),
        ingroup.sites_position[ingroup.mutations_site],
    )
    for tree in ingroup.trees():
        own = slice(*places.searchsorted(tree.interval))
        is_root[own] = ingroup.mutations_node[own] == tree.root
    names = [f"in{n}" for n in range(case.haplotypes // 2)] + [
        f"out{n}" for n in range(len(case.splits))
    ]
    lines = [
        f"##fileformat=VCFv4.2\n##contig=<ID=1,length={length}>",
        '##FORMAT=<ID=GT,Number=1,Type=String,Description="">',
        "\t".join(["#CHROM\tPOS\tID\tREF\tALT\tQUAL\tFILTER\tINFO\tFORMAT", *names]),
    ]
    variant, mark = tskit.Variant(ts), "/" if case.unphased else "|"
    listed = ingroup.mutations_site[~is_root]
    for number in range(ts.num_sites) if case.all_variants else np.unique(listed).tolist():
        variant.decode(number)
        letters, site = variant.states().tolist(), ingroup.site(number)
        varies, position = len({*letters[: case.haplotypes]}) > 1, int(site.position) + 1
        is_listed = len({*letters}) > 1 if case.all_variants else varies
        if case.transversions and {*letters[: case.haplotypes]} in ({"A", "G"}, {"C", "T"}):
            continue
        if is_listed and not (case.biallelic and len({*letters}) > 2):
            if varies:
                above = [m.derived_state for m in site.mutations if is_root[m.id]]
                truth[position] = (above or [site.ancestral_state])[-1], letters[: case.haplotypes]
            alleles = list(dict.fromkeys([random.choice(letters[: case.haplotypes]), *letters]))
            codes = [str(alleles.index(letter)) for letter in letters]
            pairs = zip(codes[: case.haplotypes : 2], codes[1 : case.haplotypes : 2], strict=True)
            calls = [mark.join(sorted(pair) if case.unphased else pair) for pair in pairs]
            calls += [
                mark.join(("." if random.random() < case.missing else c) * 2)
                for c in codes[case.haplotypes :]
            ]
            fixed = ["1", str(position), ".", alleles[0], ",".join(alleles[1:]), *"...", "GT"]
            lines.append("\t".join(fixed + calls))
    path.write_text("\n".join([*lines, ""]))
    return truth


def top_tenth(case: Case, truth: dict) -> int:
    """The derived alleles that more than nine tenths of the haplotypes have."""
    counts = (letters.count(a) for root, letters in truth.values() for a in {*letters} - {root})
    return sum(count > 0.9 * case.haplotypes for count in counts)


def accuracy(cases: dict[str, Case], cache: Path, length: int, seeds: int) -> Iterator[list]:
    """Over the seeds that are not refused."""
    for label, case in cases.items():
        is_right, claimed, tops, refused = [], [], np.zeros(2), 0
        names = [f"out{n}" for n in range(len(case.splits))]
        for seed in range(1, seeds + 1):
            truth = simulate(case, length, seed, path := cache / "outgroups.vcf")
            try:
                sites = (found := gt.infer_ancestral(path, outgroup=names)).site_table()
            except gt.InputError:
                refused += 1
                continue
            is_right += [
                truth[p][0] == a for p, a in zip(sites["position"], sites["ancestral"], strict=True)
            ]
            claimed += sites["probability"].tolist()
            grg = gt.polarize(path, found, individuals=range(case.haplotypes // 2)).grg
            spectrum = grg.allele_frequency_spectrum(
                polarised=True, span_normalise=False, expected=True
            )
            tops += spectrum[int(0.9 * case.haplotypes) + 1 :].sum(), top_tenth(case, truth)
        cells = [""] * 6
        if is_right:
            right, sure = np.array(is_right), np.array(claimed) >= 0.95
            shares = right.mean(), np.mean(claimed), sure.mean(), right[sure].mean()
            cells = [f"{len(right):,}", *(f"{s:.1%}" for s in shares), f"{tops[0] / tops[1]:.2f}"]
        yield [label, *cells, f"{refused} of {seeds}"]


@mock.patch("grg_tskit.ancestral.inference.fitting.check_limits", lambda *_: None)
def real_haplotypes(cache: Path, vcf: Path, seeds: int) -> list:
    """Half of the `AA` letters are an outgroup. The hidden ones of common SNVs are the truth.

    The ancestor's own letters have no divergence to show, so the check of distance is left out.
    """
    with gzip.open(vcf, "rt") as lines:
        rows = [line.split("\t", 8)[:8] for line in lines if line[0] != "#"]
    snvs = [
        row
        for row in rows
        if len(row[3]) == len(row[4]) == 1 and re.search("AA=[ACGTacgt]", row[7])
    ]
    letters = {(r[0], int(r[1])): re.search("AA=(.)", r[7])[1].upper() for r in snvs}
    common = {
        (r[0], int(r[1]))
        for r in snvs
        if 0.05 <= float(re.search(r"\bAF=([^;]*)", r[7])[1]) <= 0.95
    }
    errors, claimed, judged = {True: 0, False: 0}, 0.0, 0
    for seed in range(seeds):
        is_hidden = np.random.default_rng(seed).random(len(letters)) < 0.5
        hidden = {site for site, flag in zip(letters, is_hidden, strict=True) if flag}
        blocks = (
            f"a\ns human.{contig} {at - 1} 1 + 999999999 N\ns ancestor.1 0 1 + 1 {letter}\n\n"
            for (contig, at), letter in letters.items()
            if (contig, at) not in hidden
        )
        (maf := cache / "half.maf").write_text("##maf version=1\n" + "".join(blocks))
        for haplotypes in errors:
            sites = gt.infer_ancestral(
                vcf, outgroup_files=[maf], haplotypes=haplotypes
            ).site_table()
            for contig, at, allele, probability in zip(*sites.values(), strict=True):
                if (contig, at) in hidden and (contig, at) in common:
                    errors[haplotypes] += allele != letters[contig, at]
                    claimed, judged = claimed + haplotypes * (1 - probability), judged + haplotypes
    shares = (
        errors[False] / judged,
        errors[True] / judged,
        claimed / judged,
        1 - errors[True] / errors[False],
    )
    return [f"{judged // seeds:,}", *(f"{share:.1%}" for share in shares)]


def speed(cache: Path, name: str) -> list:
    """The last two individuals stand in for outgroups, which changes nothing about the work."""
    trees, stored = simulated(cache, name)[0], cache / "stored_trees.grg"
    convert = [*OURS, "convert", trees, stored, "--contig", 22, "--force"]
    measure(*convert)
    names = gt.load(stored).individual_names[-2:]
    infer = [
        *OURS,
        "infer-ancestral",
        stored,
        cache / "inferred.vcf.gz",
        "-f",
        "--outgroup",
        *names,
    ]
    mine, converted = in_turns(3, infer, convert)
    return [name, shown(mine), shown(converted), f"{mine.seconds / converted.seconds:.2f}×"]


def share_right(path: Path, truth: dict) -> str:
    found = re.findall(r"(?m)^1\t(\d+)\t.*\bAA=(\w)", path.read_text())
    return f"{sum(truth[int(at)][0] == allele for at, allele in found) / len(truth):.1%}"


def ancestree(cache: Path, length: int) -> Iterator[list]:
    """It is told the sequence's length, from which it fills in the invariant sites."""
    for label, case in list(CASES.items())[:2]:
        truth, output = simulate(case, length, 1, path := cache / "outgroups.vcf"), cache / "aa.vcf"
        mine = ours("infer-ancestral", path, output, "-f", "--outgroup", "out0", "out1")
        row = [label, f"{len(truth):,}", f"{share_right(output, truth)}, {mine.seconds:.1f} s"]
        output.unlink()
        line = [Path(sys.executable).with_name("ancestree"), "fixed-tree", "--vcf", path]
        line += ["--outgroups", "out0_h0,out1_h0", "--model", "K2", "--fit-kappa", "--out", output]
        theirs = measure(*line, "--n-target-sites", length, "--quiet")
        yield [*row, f"{share_right(output, truth)}, {theirs.seconds:.1f} s"]


def main() -> None:
    options = parser(__doc__)
    parts = ["accuracy", "distances", "real", "speed", "ancestree"]
    options.add_argument("--parts", nargs="+", default=parts)
    options.add_argument("--real", type=Path, metavar="VCF", help="of 1000 Genomes, with INFO/AA")
    options.add_argument("--seeds", type=int, default=3)
    args = options.parse_args()
    args.cache.mkdir(parents=True, exist_ok=True)
    length = 400_000 if args.quick else 2_000_000
    header = ["outgroups", "sites", "right", "claimed", "at 0.95 or more", "of those, right"]
    for part, cases in ("accuracy", CASES), ("distances", DISTANCES):
        if part in args.parts:
            rows = list(accuracy(cases, args.cache, length, args.seeds))
            print(table([*header, "top tenth", "refused"], rows), flush=True)
    if "real" in args.parts and args.real:
        header = ["judged", "errors without haplotypes", "with them", "claimed", "removed"]
        print(table(header, [real_haplotypes(args.cache, args.real, args.seeds)]), flush=True)
    if "speed" in args.parts:
        row = speed(args.cache, "tiny" if args.quick else "10k_chr22")
        print(table(["data", "`infer-ancestral`", "`convert` of its trees", "ratio"], [row]))
    if "ancestree" in args.parts:
        rows = list(ancestree(args.cache, length))
        print(table(["outgroups", "sites", "grg-tskit", "Ancestree"], rows))


if __name__ == "__main__":
    main()
