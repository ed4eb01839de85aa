"""The one way that tests write a cohort."""

from pathlib import Path

import pysam
from pysam import bcftools

FIXED = {
    **{"CHROM": "1", "POS": "9", "ID": ".", "REF": "A", "ALT": "C"},
    **{"QUAL": ".", "FILTER": ".", "INFO": ".", "FORMAT": "GT"},
}
ALL_COLUMNS = " ".join(FIXED)
_DECLARED = """##fileformat=VCFv4.2
##INFO=<ID=AA,Number=1,Type=String,Description="">
##INFO=<ID=END,Number=1,Type=Integer,Description="">
##FORMAT=<ID=GT,Number=1,Type=String,Description="">
##FORMAT=<ID=DP,Number=1,Type=Integer,Description="">
##FORMAT=<ID=PS,Number=1,Type=Integer,Description="">
"""


def write_cohort(
    path, people, *lines, columns="CHROM POS REF ALT", header="", lengths=None, **fixed
):
    """Write a `.vcf`, an indexed `.vcf.gz` or `.bcf`, or a `.vcz`, and return its path.

    Each line has its `columns` and then the calls, between blanks. A keyword such as `REF="G"`
    gives a column that the lines lack. The header declares the lines' contigs and FILTERs, the
    contigs in `lengths`, and whatever lines `header` adds.
    """
    people, named = people.split() if isinstance(people, str) else list(people), columns.split()
    rows = [
        [*(FIXED | fixed | dict(zip(named, cells, strict=False))).values(), *cells[len(named) :]]
        for cells in map(str.split, lines)
    ]
    contigs = dict.fromkeys(row[0] for row in rows) | (lengths or {})
    filters = {name for row in rows for name in row[6].split(";")} - {".", "PASS"}
    text = "".join(
        [
            _DECLARED,
            *(f"##contig=<ID={c}{f',length={n}' if n else ''}>\n" for c, n in contigs.items()),
            *(f'##FILTER=<ID={name},Description="">\n' for name in sorted(filters)),
            header,
            "#",
            *("\t".join(row) + "\n" for row in [[*FIXED, *people], *rows]),
        ]
    )
    Path(path).parent.mkdir(exist_ok=True)
    plain = Path(path if str(path).endswith(".vcf") else f"{path}.txt")
    plain.write_text(text, encoding="utf-8")
    if plain != Path(path):
        in_format(plain, path)
        plain.unlink()
    return path


def in_format(vcf, path):
    """Write a plain VCF again in the format that the ending of `path` names."""
    if (ending := Path(path).suffix) == ".gz":
        pysam.tabix_compress(str(vcf), str(path), force=True)
        bcftools.index("-f", "-t", str(path))
    elif ending == ".bcf":
        bcftools.view("-Ob", "-o", str(path), str(vcf), catch_stdout=False)
        bcftools.index("-f", str(path))
    else:
        from bio2zarr import vcf as bio2zarr

        assert ending == ".vcz"
        indexed = in_format(vcf, Path(path).with_suffix(".bcf"))
        bio2zarr.convert([indexed], path, variants_chunk_size=4, worker_processes=0)
    return path
