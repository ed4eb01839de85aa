"""Time kinship and pruning beside PLINK 2, each from its own stored file of the common sites."""

import json

from from_a_vcf import PLINK, in_turns, row
from harness import OURS, measure, ours, parser, shown, simulated, table


def main() -> None:
    options = parser(__doc__)
    options.add_argument("--repeats", type=int, default=3)
    args = options.parse_args()
    cache, (long, wide) = args.cache, ["tiny"] * 2 if args.quick else ["10k_20Mb", "200k_2Mb"]
    ours("compile")
    common, stem, out = cache / "common.grg", cache / "common", [cache / "out.grg", "--force"]
    ours("subset", simulated(cache, long)[0], common, "--maf", 0.05, "--biallelic", "--force")
    ours("export", common, vcf := cache / "common.vcf.gz", "--contig", 22, "--force")
    measure(*PLINK, "--vcf", vcf, "--set-all-var-ids", "@:#", "--out", stem)
    plink = [*PLINK[:-1], "--pfile", stem, "--out", cache / "plink"]
    king = [*plink, "--make-king-table", "--king-table-filter", 0.0442]
    kinship = in_turns(args.repeats, [*OURS, "kinship", common], king)
    pruning, plain, theirs = in_turns(
        args.repeats,
        [*OURS, "subset", common, *out, "--max-r2", 0.2, "--json"],
        [*OURS, "subset", common, *out, "--maf", 0.1],
        [*plink, "--indep-pairwise", "200kb", 0.2],
    )
    kept = json.loads(pruning.out)["num_sites"], len((cache / "plink.prune.in").read_text().split())
    rows = [
        row(f"`kinship`, {long}", "PLINK 2", *kinship),
        row(f"pruning, {long}", "`subset --maf`", pruning, plain),
        row(f"the same, which keeps {kept[0]:,}", f"PLINK 2, {kept[1]:,}", pruning, theirs),
    ]
    # So short a stretch makes many look related, so only those who look identical are listed.
    ours("subset", simulated(cache, wide)[0], common, "--maf", 0.05, "--force")
    run = ours("kinship", common, "--min-kinship", 0.49)
    rows.append([f"`kinship`, {wide}: {len(run.out.splitlines()) - 1:,} pairs", shown(run), "", ""])
    print(table(["job", "grg-tskit", "beside", "ratio"], rows))


if __name__ == "__main__":
    main()
