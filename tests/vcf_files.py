"""Small cohorts of three individuals, as VCF, BCF or VCF Zarr."""

import re
from itertools import groupby

import cyvcf2

HEADER = """##fileformat=VCFv4.2
##contig=<ID=1>
##contig=<ID=X>
##INFO=<ID=END,Number=1,Type=Integer,Description="">
##FORMAT=<ID=GT,Number=1,Type=String,Description="">
##FORMAT=<ID=DP,Number=1,Type=Integer,Description="">
#CHROM\tPOS\tID\tREF\tALT\tQUAL\tFILTER\tINFO\tFORMAT\ta\tb\tc
"""


def write(path, *lines):
    """Each line is CHROM, POS, REF, ALT, INFO, FORMAT and the calls."""
    fields = (line.split() for line in lines)
    rows = ("\t".join([c, p, ".", r, a, ".", ".", *rest]) for c, p, r, a, *rest in fields)
    path.write_text(HEADER + "".join(f"{row}\n" for row in rows))
    return path


def in_form(path, form):
    if form == "vcf":
        return path
    target = path.with_suffix(f".{form}")
    if form == "bcf":
        source = cyvcf2.VCF(path)
        writer = cyvcf2.Writer(str(target), source, mode="wb")
        for record in source:
            writer.write_record(record)
        writer.close()
        source.close()
    else:
        from bio2zarr import vcf as bio2zarr

        header, *lines = re.split(r"(?m)^(?!#)(?=.)", path.read_text())
        parts = []  # Without an index, bio2zarr takes one contig a file.
        for contig, own in groupby(lines, lambda line: line[0]):
            parts.append(path.with_suffix(f".{contig}.vcf"))
            parts[-1].write_text(header + "".join(own))
        bio2zarr.convert(parts, target, variants_chunk_size=4, worker_processes=0)
    return target
