"""The whole job on a small simulation, in a temporary folder."""

import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import grg_tskit as gt

_INDIVIDUALS, _LENGTH, _SEED = 500, 1_000_000, 1


def run_demo(say: Callable[[str], None]) -> bool:
    """Return whether the result is valid."""
    started = last = time.perf_counter()

    def report(step: str, what: str) -> None:
        nonlocal last
        now = time.perf_counter()
        say(f"{step:<9} {now - last:5.1f} s  {what}")
        last = now

    say("The first run also compiles the numba kernels; later runs find them cached.")
    with tempfile.TemporaryDirectory() as folder:
        fasta, path = Path(folder, "ancestral.fa"), Path(folder, "polarized.grg")
        ts = gt.simulate(_INDIVIDUALS, length=_LENGTH, seed=_SEED, ancestral=fasta)
        report(
            "simulate", f"{ts.num_samples:,} haplotypes, {ts.num_sites:,} sites in {_LENGTH:,} bp"
        )
        grg = gt.from_tree_sequence(ts)
        report("convert", f"{grg.num_nodes:,} nodes, {grg.num_edges:,} edges")
        result = gt.polarize(grg, fasta)
        result.grg.dump(path)
        outcomes = ", ".join(f"{count:,} {name}" for name, count in result.sites.counts().items())
        report("polarize", f"{outcomes}; {path.stat().st_size:,} bytes")
        validation = gt.validate(path, ts, ancestral=fasta)
        report("validate", f"{validation.num_differences:,} differences from tskit's genotypes")
    say(f"{validation}\nDone in {time.perf_counter() - started:.1f} s")
    return validation.ok
