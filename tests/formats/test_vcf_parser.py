"""The numba parser beside its twin, which is htslib reading every line."""

import gzip
import re

import cyvcf2
import numpy as np
import pytest
from cohorts import write_cohort

import grg_tskit as gt
from grg_tskit.core.arrays import unpack_bits
from grg_tskit.formats.contigs import LineFilter
from grg_tskit.formats.registry import open_cohort
from grg_tskit.formats.text import bgzf
from grg_tskit.formats.vcf import streamed, vcf_kernels
from grg_tskit.formats.vcf import vcf_reader as vcf

FT = '##FORMAT=<ID=FT,Number=1,Type=String,Description="">\n'


def random_line(random, position, count, most=2):
    alts = int(random.choice([0, 1, 1, 1, 1, 2, 14]))
    odd, marks = random.choice([0, 0, 0.01, 0.3]), random.choice(["|", "/", "||||/"])
    keys, rest = [("GT", ""), ("GT", ""), ("GT:DP", ":12"), ("GT:FT", ":low")][random.integers(4)]
    calls = []
    for _ in range(count):
        size = random.integers(1, most + 1) if random.random() < odd else 2
        alleles = [
            "." if random.random() < odd else str(random.integers(alts + 1)) for _ in range(size)
        ]
        call = alleles[0] + "".join(random.choice(list(marks)) + allele for allele in alleles[1:])
        calls.append(call + (rest if random.random() >= odd else ""))
    alt = ",".join("C" * (n + 1) for n in range(alts)) or "."
    return "\t".join(["1", str(position), ".", "A", alt, ".", ".", ".", keys, *calls])


def write(path, count, lines):
    """The lines are added as they are, since some are malformed."""
    write_cohort(path, [f"s{index}" for index in range(count)], header=FT, lengths={"1": None})
    path.write_text(path.read_text() + "".join(f"{line}\n" for line in lines))
    return path


def ours(path, threads=1, audit=False):
    """For each line: its position, its alleles, its calls padded to three, and the unphased."""
    file, found = open_cohort(path), []
    for lines in file.lines(LineFilter("", file.contigs, file.header, None), 2, threads, audit):
        calls, count = lines.calls, len(file.names) * lines.ploidy
        for line, position in enumerate(calls.position.tolist()):
            span = slice(*calls.offsets[line : line + 2])
            flags = unpack_bits(calls.rows[span], count)
            assert flags.sum(axis=0).max() <= 1
            genotypes = np.array([-1, *range(1, len(flags))]) @ flags
            padding = [(0, 0), (0, max(3 - lines.ploidy, 0))]
            genotypes = np.pad(genotypes.reshape(-1, lines.ploidy), padding, constant_values=-1)
            unphased = unpack_bits(calls.unphased[line], count)[:: lines.ploidy]
            found.append((position, [*calls.alleles[span]], [*genotypes.flat], [*unphased]))
    return found


def htslibs(path):
    found = []
    for record in filter(lambda record: "GT" in record.FORMAT, cyvcf2.VCF(path)):
        genotypes, unphased = [], []
        for stored in record.format("GT", int).tolist():
            stored = [value for value in stored if value != -(2**31) + 1]
            call = [max(value, 0) // 2 - 1 for value in stored]
            genotypes += [*call, -1, -1, -1][:3]
            unphased.append(len(set(call)) > 1 and not all(value & 1 for value in stored[1:]))
        found.append((record.start + 1, [record.REF, *record.ALT], genotypes, unphased))
    return found


@pytest.mark.parametrize("count", [1, 32, 33, 100])
def test_lines_are_read_as_htslib_reads_them(count, tmp_path, monkeypatch):
    monkeypatch.setattr(streamed, "CHUNK_BYTES", (2000, 2000))
    random = np.random.default_rng(count)
    path = write(
        tmp_path / "a.vcf",
        count,
        [random_line(random, p, count, 2 + p // 70) for p in range(1, 90)],
    )
    expected, text = htslibs(path), path.read_bytes()
    for content in (text, gzip.compress(text), b"".join(bgzf.compressed([text]))):
        path.write_bytes(content)
        assert ours(path, threads=2, audit=True) == expected


@pytest.mark.parametrize("seed", range(4))
def test_a_damaged_line_is_refused_or_read_as_htslib_reads_it(seed, tmp_path):
    random, outcomes = np.random.default_rng(seed), set()
    for _ in range(150):
        line = random_line(random, 5, count := int(random.choice([2, 40])))
        place = random.integers(line.index("GT") + 2, len(line))
        inserted = random.choice(["", *"0019.|/:\t x-+"])
        line = line[:place] + inserted + line[place + random.integers(3) :]
        path = write(tmp_path / "a.vcf", count, [line.rstrip()])
        try:
            found = ours(path)
        except gt.InputError as error:
            assert "line 10" in str(error)
            outcomes.add("refused")
            continue
        if found and len(found[0][2]) == 3 * count:
            # Other fields are not read, and this htslib is older than VCF 4.4's leading mark.
            *fixed, _, calls = line.rstrip().split("\t", 9)
            calls = f"\t{calls}".replace("\t/", "\t")
            calls = re.sub(r":[^\t]*", "", calls.replace("\t|", "\t"))
            assert found == htslibs(write(path, count, ["\t".join([*fixed, "GT"]) + calls])), line
            outcomes.add("read")
    assert outcomes == {"read", "refused"}


@pytest.mark.parametrize("seed", range(3))
def test_phase_sets_are_htslibs_and_other_fields_need_no_htslib(seed, tmp_path, monkeypatch):
    def sets():
        file = vcf.Vcf(path)
        (lines,) = file.lines(LineFilter("", file.contigs, file.header, None), 3, 1, False)
        return [lines.phase_sets[line].tolist() for line in range(20)]

    random = np.random.default_rng(seed)
    calls = ["0|0", "0|1", "1|1", "0/1", ".|1", ".", "1", "10|1", "1|10", "10|10", "1|1|0", "1|1/0"]
    rests = ["", ":PASS", ":low:7", ":.:.", ":a;b:set", ":PASS:77"]
    rows = (
        map("".join, zip(random.choice(calls, 30), random.choice(rests, 30), strict=True))
        for _ in range(20)
    )
    fixed = "\t".join(
        ["1", "5", ".", "A", ",".join("C" * n for n in range(1, 11)), *"...", "GT:FT:PS"]
    )
    path = write(tmp_path / "a.vcf", 30, ["\t".join([fixed, *row]) for row in rows])
    with monkeypatch.context() as patch:
        patch.setattr(vcf.LineParser, "parse", None)
        found = sets()
    monkeypatch.setattr(vcf_kernels, "read_calls", lambda *arguments: arguments[-1].fill(False))
    assert found == sets()


def test_the_audit_notices_a_fault_in_the_parser(tmp_path, monkeypatch):
    def faulty(text, lines, target, is_read):
        read_calls(text, lines, target, is_read)
        target.rows[1::2, 0] ^= np.uint64(1)

    read_calls = vcf_kernels.read_calls
    path = write(tmp_path / "a.vcf", 1, ["1\t5\t.\tA\tC\t.\t.\t.\tGT\t0|1"])
    monkeypatch.setattr(vcf_kernels, "read_calls", faulty)
    with pytest.raises(gt.GRGError, match="line 10: our parser disagrees with htslib"):
        ours(path, audit=True)
