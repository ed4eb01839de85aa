"""Take several chromosomes from simulation to validated, polarized .grg files.

A chromosome that is already done with the same settings is skipped, so a run can be resumed.
"""

import argparse
import json
from pathlib import Path

import grg_tskit as gt


def run_chromosome(folder: Path, contig: str, individuals: int, length: int, seed: int) -> dict:
    stem = folder / f"chr{contig}"
    fasta, graph = stem.with_suffix(".fa"), stem.with_suffix(".grg")
    ts = gt.simulate(individuals, contig=contig, length=length, seed=seed, ancestral=fasta)
    ts.dump(stem.with_suffix(".trees"))
    result = gt.polarize(ts, fasta, coalescences=True, report=stem.with_suffix(".tsv"))
    result.grg.dump(graph)
    validation = gt.validate(graph, ts, ancestral=fasta, strict=True)
    validation.raise_if_failed()
    return {"outcomes": result.sites.counts(), "validation": validation.asdict()}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--contigs", nargs="+", default=["20", "21", "22"])
    parser.add_argument("--individuals", type=int, default=1000)
    parser.add_argument("--length", type=int, default=1_000_000, help="base pairs a chromosome")
    parser.add_argument("--seed", type=int, default=1, help="the first chromosome's seed")
    args = parser.parse_args()
    args.folder.mkdir(parents=True, exist_ok=True)
    for seed, contig in enumerate(args.contigs, args.seed):
        settings = {"individuals": args.individuals, "length": args.length, "seed": seed}
        summary = args.folder / f"chr{contig}.json"
        if summary.exists() and json.loads(summary.read_text())["settings"] == settings:
            print(f"chr{contig}: already done")
            continue
        summary.unlink(missing_ok=True)
        found = run_chromosome(args.folder, contig, **settings)
        summary.write_text(json.dumps({"settings": settings, **found}, indent=2))
        print(f"chr{contig}: validated; {found['outcomes']}")


if __name__ == "__main__":
    main()
