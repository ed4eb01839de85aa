"""Write the tutorial's `cohort.vcf.gz` and `mask.bed` to the working directory.

The cohort has 100 individuals on 5 Mb, with a partial sweep at 1.8 Mb, and the faults of real
calls: a REF that is often derived, two duplicates, one poor sample, and a collapsed repeat.
"""

from pathlib import Path

import msprime
import numpy as np

import grg_tskit as gt

LENGTH, PEOPLE, SIZE = 5_000_000, 100, 10_000
REPEAT = 600_000, 650_000
DIVERGENCE = {"near": 0.008, "far": 0.02}
random = np.random.default_rng(1)

sweep = msprime.SweepGenicSelection(
    position=1.8e6, start_frequency=0.5 / SIZE, end_frequency=0.6, s=0.03, dt=1e-6
)
ts = msprime.sim_ancestry(
    PEOPLE + 1,  # The last one gives the reference genome.
    model=[sweep, msprime.StandardCoalescent()],
    population_size=SIZE,
    recombination_rate=2e-8,
    sequence_length=LENGTH,
    random_seed=1,
)
ts = msprime.sim_mutations(ts, 1.25e-8, random_seed=1)

# Bases are numbers here. Each outgroup is the ancestor with changes of its own.
ancestor = random.integers(4, size=LENGTH)
changes = random.random((len(DIVERGENCE), LENGTH)) < np.array([*DIVERGENCE.values()])[:, None]
variable = ts.sites_position.astype(int)
position = np.union1d(variable, np.flatnonzero(changes.any(axis=0)))
shifts = np.zeros((len(position), ts.num_samples), int)
shifts[position.searchsorted(variable)] = ts.genotype_matrix() * random.choice(
    [1, 3], (ts.num_sites, 1)
)
theirs = changes[:, position].T * random.integers(1, 4, (len(position), len(DIVERGENCE)))
shifts = np.column_stack([shifts, theirs.repeat(2, axis=1)]).reshape(len(position), -1, 2)
bases = (ancestor[position, None, None] + shifts) % 4
reference, bases = bases[:, PEOPLE, 0], np.delete(bases, PEOPLE, axis=1)

bases[:, 98], bases[:, 99] = bases[:, 3], bases[:, 40]
is_repeat = (position > REPEAT[0]) & (position <= REPEAT[1])
bases[is_repeat, :PEOPLE] = np.column_stack([reference, (reference + 2) % 4])[is_repeat, None]
calls = (bases - reference[:, None, None]) % 4
calls[random.random(len(calls)) < 0.3, 7] = -1

letters = [["ACGT"[(base + shift) % 4] for shift in range(4)] for base in reference]
names = [f"p{number}" for number in range(PEOPLE)] + list(DIVERGENCE)
cohort = gt.from_genotypes(calls, position + 1, letters, individual_names=names)
gt.subset(cohort, individuals=names).export("cohort.vcf.gz", contig="1")
Path("mask.bed").write_text(f"1\t0\t{REPEAT[0]}\n1\t{REPEAT[1] + 1}\t{LENGTH}\n")
