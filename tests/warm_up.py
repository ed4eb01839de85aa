"""Compile the kernels that most tests need, in two halves that share few of them."""

import sys
import tempfile
import warnings
from pathlib import Path

import msprime

import grg_tskit as gt


def editing(ts, folder):
    grg = gt.from_tree_sequence(ts, coalescences=True)
    gt.polarize(grg, dict(zip(grg.mutations_position, grg.mutations_alt, strict=True)))
    gt.merge(gt.split(grg, window=500))


def reading(ts, folder):
    sites = list(ts.variants())
    grg = gt.from_genotypes(ts.genotype_matrix(), ts.sites_position, [v.alleles for v in sites])
    grg.write_vcf(folder / "a.vcf")
    grg.dump(folder / "a.grg")
    for source in (ts, folder / "a.vcf"):
        gt.validate(folder / "a.grg", source, method="fingerprint")


HALVES = editing, reading

if __name__ == "__main__":
    warnings.simplefilter("ignore")
    trees = msprime.sim_ancestry(200, sequence_length=1000, recombination_rate=1e-3, random_seed=1)
    with tempfile.TemporaryDirectory() as scratch:
        HALVES[int(sys.argv[1])](msprime.sim_mutations(trees, 0.01, random_seed=1), Path(scratch))
