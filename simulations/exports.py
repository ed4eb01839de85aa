"""Time each format of export beside a VCF and the tool that converts it, and prove each.

It needs `bcftools`, `plink2` and `tabix`.
"""

import shutil
import sys

from from_a_vcf import PLINK, in_turns
from harness import OURS, measure, ours, parser, shown, simulated, table


def main() -> None:
    args = parser(__doc__).parse_args()
    ours("compile")
    cache, rows = args.cache, []
    short, long = (cache / f"{name}.grg" for name in ("short", "long"))
    for name, grg in ("10k_2Mb", short), ("10k_10Mb", long):
        trees, fasta = simulated(cache, "tiny" if args.quick else name)
        ours("polarize", trees, grg, "--ancestral", fasta, "--contig", 22, "--force")
    text, packed = cache / "between.vcf", cache / "between.vcf.gz"
    to_zarr = [sys.executable, "-m", "bio2zarr", "vcf2zarr", "convert", "-Qf", "-p", 2]
    shutil.rmtree(cache / "theirs.vcz", ignore_errors=True)
    for ending, tool, vcf, theirs in (
        (
            "bcf",
            "bcftools",
            text,
            ["bcftools", "view", "-Ob", "--threads", 2, "-o", cache / "t.bcf", text],
        ),
        ("pgen", "PLINK 2", text, [*PLINK, "--vcf", text, "--out", cache / "theirs"]),
        ("vcz", "bio2zarr", packed, [*to_zarr, packed, cache / "theirs.vcz"]),
    ):
        output = cache / f"exported.{ending}"
        direct, first = in_turns(1, *([*OURS, "export", short, to, "-f"] for to in (output, vcf)))
        if vcf == packed:
            measure("tabix", "--force", vcf)
        before = first.seconds + measure(*theirs).seconds
        ours("validate", short, "--source", output)
        longer = ours("export", long, output, "--force")
        ratio = f"{before / direct.seconds:.1f}×"
        rows.append([ending, shown(direct), f"{tool}: {before:.1f} s", ratio, shown(longer)])
    text.unlink()
    print(table(["format", "`export`", "a VCF, and then", "faster", "five times the sites"], rows))
    print("Loading the two graphs:", *(shown(ours("info", grg)) + ";" for grg in (short, long)))


if __name__ == "__main__":
    main()
