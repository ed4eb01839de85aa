"""An index changes how much of a file is read, and never the result."""

import gzip
import os
import shutil
import struct
import subprocess
from collections import Counter
from functools import partial
from pathlib import Path

import genomes
import numpy as np
import pytest
from cohorts import write_cohort
from conftest import needs, quietly
from pysam import bcftools

import grg_tskit as gt
from grg_tskit.formats.registry import open_cohort
from grg_tskit.formats.text import bgzf
from grg_tskit.formats.vcf import indexes, streamed

write = partial(write_cohort, columns="CHROM POS REF ALT INFO FORMAT")


def indexed(folder, kind, seed=1, contigs="1X"):
    random, calls = np.random.default_rng(seed), ["0|0", "0|1", "1|1", ".|."]
    # The noise in INFO makes the file many blocks long.
    lines = [
        f"{contig} {at} {'A' * (1 + 900 * (at == 500))} C N={random.bytes(150).hex()} GT "
        + " ".join(random.choice(calls, 3))
        for contig in contigs
        for at in range(1, 3000)
    ]
    header = '##INFO=<ID=N,Number=1,Type=String,Description="">\n'
    plain = write(folder / f"{seed}.vcf", "a b c", *lines, header=header)
    path = folder / ("a.bcf" if kind == "bcf" else "a.vcf.gz")
    subprocess.run(
        ["bcftools", "view", "-Ob" if kind == "bcf" else "-Oz", "-o", path, plain], check=True
    )
    subprocess.run(["bcftools", "index", "-ft" if kind == "tbi" else "-f", path], check=True)
    return plain, path


CHOICES = [
    ("1", None),
    ("chrX", None),
    ("1", (700, 720)),
    ("X", (1, 2)),
    ("X", (2990, 9999)),
    ("1", (5000, 6000)),
]


@needs("bcftools")
@pytest.mark.parametrize("kind", ["tbi", "csi", "bcf"])
def test_a_part_is_what_the_whole_file_gives(kind, tmp_path, monkeypatch):
    monkeypatch.setattr(streamed, "CHUNK_BYTES", (1 << 16, 1 << 16))
    plain, path = indexed(tmp_path, kind)
    for contig, region in CHOICES:
        found, expected = (
            quietly(gt.from_vcf, p, contig=contig, region=region) for p in (path, plain)
        )
        assert found == expected and found.contig == expected.contig
        assert gt.validate(found, path, region=region, strict=True).ok
    with pytest.raises(gt.InputError, match="--contig: 1, X"):
        gt.from_vcf(path, region=(1, 9))
    # Damage far from the region shows that it is not read.
    data, times = bytearray(path.read_bytes()), (path.stat().st_mtime,) * 2
    data[len(data) // 4 : len(data) // 4 + 999] = bytes(999)
    path.write_bytes(data)
    os.utime(path, times)
    assert gt.from_vcf(path, contig="X", region=(2000, 2010)).num_sites == 10
    assert gt.from_vcf(path, contig="1", region=(5, 10)).num_sites == 5


@needs("bcftools")
@pytest.mark.parametrize("kind", ["tbi", "bcf"])
@pytest.mark.parametrize("contigs", ["X1", "1X", "X"])
def test_a_stale_index_is_noticed(kind, contigs, tmp_path):
    index = f"{indexed(tmp_path, kind)[1]}.{kind.replace('bcf', 'csi')}"
    shutil.move(index, tmp_path / "stale")
    plain, path = indexed(tmp_path, kind, 2, contigs)
    shutil.copy(tmp_path / "stale", index)
    for region in (None, (100, 200), (2500, 2600)):
        with pytest.warns(gt.GRGWarning, match="does not fit"):
            found = gt.from_vcf(path, contig="X", region=region)
        assert found == gt.from_vcf(plain, contig="X", region=region)
    os.utime(index, (0, 0))
    with pytest.warns(gt.GRGWarning, match="index is older"):
        gt.from_vcf(path, contig="X")


def body(*stretches):
    return [line for name, at in stretches for line in genomes.lines(name, positions=at)]


def positions(path, contig, region=None):
    cohort = open_cohort(path)
    found = cohort.lines(cohort.selection(contig, region=region), 1, 1, False)
    return [position for lines in found for position in lines.calls.position.tolist()]


def index_of(path):
    return Path(f"{path}.{'csi' if path.suffix == '.bcf' else 'tbi'}")


@pytest.fixture(params=["small", "large"])
def size(request, monkeypatch):
    if request.param == "large":
        monkeypatch.setattr(indexes, "SMALL_BYTES", 0)


OLD = [("1", [5, 9]), ("2", [5, 90_000])]
EDITS = {
    "a new contig": [*OLD, ("3", [1])],
    "a first contig": [("0", [1]), *OLD],
    "a second stretch": [*OLD, ("1", [20])],
    "a line at the end": [OLD[0], ("2", [5, 90_000, 90_001])],
    "a line in the middle": [("1", [5, 9, 70_000]), OLD[1]],
    "position 0": [OLD[0], ("2", [0, 5, 90_000])],
    "a new name": [OLD[0], ("3", [5, 90_000])],
    "a lost line": [OLD[0], ("2", [5])],
}


@pytest.mark.parametrize("name", ["a.vcf.gz", "a.bcf"])
@pytest.mark.parametrize("edit", EDITS)
def test_a_stale_index_with_a_new_time_stamp_hides_nothing(name, edit, size, tmp_path, monkeypatch):
    old = index_of(path := genomes.write(tmp_path / name, body(*OLD))).read_bytes()
    monkeypatch.setattr(bcftools, "index", lambda *arguments: None)
    index_of(genomes.write(path, body(*EDITS[edit]))).write_bytes(old)
    contigs = list(dict(EDITS[edit]))
    with pytest.warns(gt.GRGWarning, match="does not fit"):
        assert open_cohort(path).contigs_with_lines() == contigs
        for contig in contigs:
            expected = [p for own, listed in EDITS[edit] if own == contig for p in listed]
            assert positions(path, contig) == expected
            assert positions(path, contig, (6, 10**6)) == [p for p in expected if p >= 6]
        with pytest.raises(gt.InputError, match="no current index"):
            open_cohort(path).line_counts()


@pytest.mark.parametrize("line", range(4))
def test_an_edit_that_moves_no_block_is_noticed_in_a_small_file(line, tmp_path):
    def store(text):  # Without compression, the file's size is that of its text.
        path.write_bytes(bgzf.blocks_of(text, 0) + bgzf.END_BLOCK)

    lines = body(*OLD)
    text = gzip.decompress((path := genomes.write(tmp_path / "a.vcf.gz", lines)).read_bytes())
    store(text)
    bcftools.index("-f", "-t", str(path))
    old = index_of(path).read_bytes()
    store(text.replace(lines[line].encode(), b"7" + lines[line][1:].encode()))
    index_of(path).write_bytes(old)
    with pytest.warns(gt.GRGWarning, match="does not fit"):
        assert "7" in open_cohort(path).contigs_with_lines()


@pytest.mark.parametrize("name", ["a.vcf.gz", "a.bcf"])
def test_a_damaged_index_is_ignored_or_harmless(name, size, tmp_path):
    whole = gzip.decompress(
        index_of(path := genomes.write(tmp_path / name, body(*OLD))).read_bytes()
    )
    for at in range(0, len(whole), 3):
        for damaged in (whole[:at], whole[:at] + b"\xff" + whole[at + 1 :]):
            index_of(path).write_bytes(damaged)
            assert quietly(positions, path, "2") == [5, 90_000]


@pytest.mark.parametrize("name", ["a.vcf.gz", "a.bcf"])
def test_every_line_is_counted_and_reached(name, size, tmp_path):
    stretches = [("b", [0]), ("a", [0, 1, 1, 70_000]), ("c", [0]), ("d", range(0, 10**7, 5003))]
    path = genomes.write(tmp_path / name, body(*stretches))
    counts = [(contig, len(listed)) for contig, listed in stretches]
    assert list(open_cohort(path).line_counts().items()) == counts
    for contig, listed in stretches:
        for left, right in (0, 10**8), (0, 1), (1, 70_001), (9_000_397, 9_100_000):
            expected = [p for p in listed if left <= p < right]
            assert positions(path, contig, (left, right)) == expected
    index_of(path).unlink()
    assert open_cohort(path).contigs_with_lines() == list("bacd")


def test_an_index_without_counts_as_gatk_writes(size, tmp_path):
    path = genomes.write(tmp_path / "a.vcf.gz", lines := body(*OLD))
    index = gzip.decompress(index_of(path).read_bytes())
    for _ in OLD:  # The bin of counts goes, and leaves one that has no chunks.
        start = index.index(struct.pack("<II", 37450, 2))
        index = index[:start] + bytes(8) + index[start + 40 :]
    index_of(path).write_bytes(index)
    assert open_cohort(path).line_counts() == Counter(line[0] for line in lines)
    assert positions(path, "2", (6, 10**6)) == [90_000]
