"""The kernels for BCF records beside their twin, which is htslib reading every record."""

import gzip
import os
import struct

import numpy as np
import pytest
from cohorts import in_format
from test_vcf_parser import htslibs, ours, random_line, write

import grg_tskit as gt
from grg_tskit.formats.text import bgzf
from grg_tskit.formats.vcf import bcf_kernels, streamed
from grg_tskit.formats.vcf import bcf_reader as bcf

ROUNDS = int(os.environ.get("FUZZ_ROUNDS", 600))


def as_bcf(vcf):
    """Without its index, which would not fit once a test has changed the file."""
    path = in_format(vcf, vcf.with_suffix(".bcf"))
    os.remove(f"{path}.csi")
    return path


def random_bcf(path, random, count, num_lines, most=2):
    lines = [random_line(random, p, count, most) for p in range(1, num_lines + 1)]
    return as_bcf(write(path / "a.vcf", count, lines))


@pytest.mark.parametrize("count", [1, 32, 33, 100])
@pytest.mark.parametrize("most", [2, 3])
def test_records_are_read_as_htslib_reads_them(count, most, tmp_path, monkeypatch):
    monkeypatch.setattr(streamed, "CHUNK_BYTES", (150, 150))  # less than some records
    path = random_bcf(tmp_path, np.random.default_rng(count), count, 90, most)
    expected, plain = htslibs(path), gzip.decompress(path.read_bytes())
    blocks = (plain[start : start + 333] for start in range(0, len(plain), 333))
    for content in (plain, gzip.compress(plain), b"".join(bgzf.compressed(blocks))):
        path.write_bytes(content)
        assert ours(path, threads=2, audit=True) == expected


def test_plain_records_need_no_htslib_and_wide_ones_go_to_it(tmp_path, monkeypatch):
    alts = ",".join("C" * size for size in range(1, 71))
    wide = f"1\t9\t.\tA\t{alts}\t.\t.\t.\tGT\t0|70\t64/1"
    path = as_bcf(write(tmp_path / "a.vcf", 2, [wide]))
    assert ours(path) == htslibs(path)
    path = random_bcf(tmp_path, np.random.default_rng(1), 40, 50)
    monkeypatch.setattr(bcf, "parse_records", None)
    assert ours(path) == htslibs(path)


def test_ids_filters_and_info_are_the_vcfs(tmp_path):
    (path := tmp_path / "a.vcf").write_text(
        "##fileformat=VCFv4.3\n##contig=<ID=0>\n##contig=<ID=1,length=99999>\n"
        '##INFO=<ID=AA,Number=1,Type=String,Description="x,IDX=9>">\n'
        '##INFO=<ID=CN,Number=A,Type=Float,Description="">\n'
        '##INFO=<ID=END,Number=1,Type=Integer,Description="">\n'
        '##FILTER=<ID=q,Description="">\n##FILTER=<ID=r,Description="">\n'
        '##FORMAT=<ID=GT,Number=1,Type=String,Description="">\n'
        "#CHROM\tPOS\tID\tREF\tALT\tQUAL\tFILTER\tINFO\tFORMAT\ta\n"
        f"1\t1\trs1;{'x' * 200}\tA\tC\t.\tr;q\tAA=C\tGT\t0|1\n"
        f"1\t2\t.\t{'A' * 300}\tA\t9\tPASS\t.\tGT\t1|1\n"
        "1\t3\t.\tA\t<CNV>,<DEL>\t.\t.\tEND=70000;CN=0.1,.;AA=A\tGT\t2|1\n"
    )
    texts = []
    for source in path, as_bcf(path):
        gt.polarize(source, source, validate=True).grg.write_vcf(tmp_path / "out.vcf")
        texts.append((tmp_path / "out.vcf").read_text())
    assert texts[0] == texts[1]
    assert all(part in texts[0] for part in ("\tr;q\tAA=C", "END=70000;CN=0.1", "length=99999"))


def without_dots(records):
    """htslib has a dot for some empty alleles, which are refused later on."""
    return [(p, [a.strip(".") for a in alleles], *rest) for p, alleles, *rest in records]


def test_a_damaged_record_is_refused_or_read_as_htslib_reads_it(tmp_path):
    random, outcomes = np.random.default_rng(1), {"read": 0, "refused": 0}
    path = tmp_path / "a.bcf"
    for index in range(ROUNDS):
        if index % 30 == 0:
            random_bcf(tmp_path, random, int(random.choice([2, 40])), 3)
            whole = gzip.decompress(path.read_bytes())
        data, start = bytearray(whole), 9 + struct.unpack_from("<I", whole, 5)[0]
        for place in random.integers(start, len(data), random.integers(1, 3)):
            data[place] = random.choice([random.integers(256), *range(6), 0x11, 0x80, 0x81, 0xF7])
        path.write_bytes(data[: len(data) - int(random.integers(40)) * (index % 10 == 0)])
        try:
            found = ours(path)
        except gt.InputError as error:
            assert "a.bcf" in str(error) and "\n" not in str(error)
            outcomes["refused"] += 1
            continue
        if all(len(calls) == 3 * len(flags) for _, _, calls, flags in found):
            assert without_dots(found) == without_dots(htslibs(path))
            outcomes["read"] += 1
    assert min(outcomes.values()) > ROUNDS / 10


def test_every_truncation_is_refused(tmp_path):
    path = random_bcf(tmp_path, np.random.default_rng(1), 2, 1)
    whole = gzip.decompress(path.read_bytes())
    header = 9 + struct.unpack_from("<I", whole, 5)[0]
    for length in {*range(4, len(whole), 7), *range(header, len(whole))} - {header}:
        path.write_bytes(whole[:length])
        with pytest.raises(gt.FileFormatError, match=r"a\.bcf"):
            gt.convert(path)


def test_the_audit_notices_a_fault_in_the_parser(tmp_path, monkeypatch):
    def faulty(data, records, target, is_read, real=bcf_kernels.read_calls):
        real(data, records, target, is_read)
        target.rows[1::2, 0] ^= np.uint64(1)

    path = as_bcf(write(tmp_path / "a.vcf", 1, ["1\t5\t.\tA\tC\t.\t.\t.\tGT\t0|1"]))
    monkeypatch.setattr(bcf_kernels, "read_calls", faulty)
    with pytest.raises(gt.GRGError, match="record 1: our parser disagrees with htslib"):
        gt.convert(path, validate=True)
