"""Time the main jobs in turns with another checkout of this package, such as the last release."""

import compileall
import statistics
from pathlib import Path

from harness import HERE, OURS, as_vcf, measure, ours, parser, simulated, table


def jobs(cache: Path, names: list[str]) -> dict[str, list]:
    (long, long_fasta), (wide, wide_fasta), (short, short_fasta), (cut, cut_fasta) = (
        simulated(cache, name) for name in names
    )
    vcf, wide_vcf, out = as_vcf(short), as_vcf(cut), [cache / "out.grg", "--force"]
    stored, small, few = cache / "long.grg", cache / "short.grg", cache / "few.txt"
    few.write_text("".join(f"tsk_{index}\n" for index in range(50)))
    for source, graph, *more in (
        (long, stored),
        (wide, cache / "wide.grg"),
        (short, small),
        (short, cache / "batch.grg", "--individuals", few),
    ):
        if not graph.exists():
            ours("convert", source, graph, "--contig", "22", *more)
    if not (rest := cache / "rest.grg").exists():
        ours("subset", small, rest, "--exclude", few)
    proved = "--validate", "--allow-mismatch"
    return {
        f"convert trees, {names[0]}": ["convert", long, *out],
        f"convert trees, {names[1]}": ["convert", wide, *out],
        f"polarize, {names[0]}": ["polarize", stored, *out, "--ancestral", long_fasta],
        f"polarize, {names[1]}": ["polarize", cache / "wide.grg", *out, "--ancestral", wide_fasta],
        f"whole job, {names[2]}": ["polarize", vcf, *out, "--ancestral", short_fasta, *proved],
        f"whole job, {names[3]}": ["polarize", wide_vcf, *out, "--ancestral", cut_fasta, *proved],
        f"validate, {names[0]}": ["validate", stored, "--source", long, "--strict"],
        f"stats, {names[0]}": ["stats", stored, "--window", 100_000],
        f"sfs, {names[0]}": ["sfs", stored],
        f"add, {names[2]}": ["add", rest, *out, "--batch", cache / "batch.grg"],
        f"subset, {names[2]}": ["subset", small, *out, "--individuals", few, "--validate"],
        f"optimize, {names[2]}": ["optimize", small, *out],
        f"export, {names[2]}": ["export", small, cache / "out.vcf.gz", "--force"],
        f"info, {names[2]}": ["info", small],
    }


def main() -> None:
    options = parser(__doc__)
    options.add_argument("checkout", type=Path, help="whose `grg-tskit compile` has been run")
    options.add_argument("--repeats", type=int, default=5)
    options.add_argument("--only", default="", help="the jobs whose names have this text")
    given = options.parse_args()
    compileall.compile_dir(given.checkout / "grg_tskit", quiet=2)
    names = ["tiny"] * 4 if given.quick else ["10k_chr22", "200k_2Mb", "10k_5Mb", "200k_400kb"]
    # The working directory comes first on the path, so it chooses the checkout.
    starts = [["env", "--chdir", root, *OURS] for root in (given.checkout, HERE.parent)]
    rows = []
    for name, line in jobs(given.cache.absolute(), names).items():
        if given.only not in name:
            continue
        rounds = [[measure(*start, *line) for start in starts] for _ in range(given.repeats)]
        seconds = statistics.median(new.seconds / old.seconds for old, new in rounds)
        memory = statistics.median(new.gib / old.gib for old, new in rounds)
        before = statistics.median(old.seconds for old, _ in rounds)
        rows.append([name, f"{before:.2f} s", f"{seconds:.2f}×", f"{memory:.2f}×"])
    print(table(["job", "theirs", "our time", "our memory"], rows))


if __name__ == "__main__":
    main()
