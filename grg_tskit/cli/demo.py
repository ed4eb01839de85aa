"""The whole job on a small simulation, in a temporary folder."""

import tempfile
from collections.abc import Callable
from pathlib import Path

import grg_tskit as gt

_INDIVIDUALS, _LENGTH, _SEED = 500, 1_000_000, 1


def run_demo(say: Callable[[str], None]) -> gt.PolarizeResult:
    say("The first run also compiles the numba kernels; later runs find them cached.")
    with tempfile.TemporaryDirectory() as folder:
        fasta, path = Path(folder, "ancestor.fa"), Path(folder, "polarized.grg")
        ts = gt.simulate(_INDIVIDUALS, length=_LENGTH, seed=_SEED, ancestral=fasta)
        say(f"Simulated {ts.num_samples:,} haplotypes and {ts.num_sites:,} sites in {_LENGTH:,} bp")
        say("$ grg-tskit polarize sim.trees polarized.grg --ancestral ancestor.fa --validate")
        result = gt.polarize(ts, fasta, validate=True)
        result.grg.dump(path)
        say(f"{result}\n{result.validation}\nThe file has {path.stat().st_size:,} bytes")
    return result
