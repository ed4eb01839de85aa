"""An index changes how much of a file is read, and never the result."""

import os
import shutil
import subprocess

import numpy as np
import pytest
from conftest import needs, quietly
from vcf_files import write

import grg_tskit as gt
from grg_tskit.formats.cohorts import vcf
from grg_tskit.formats.text import inflating


def indexed(folder, kind, seed=1, contigs="1X"):
    random, calls = np.random.default_rng(seed), ["0|0", "0|1", "1|1", ".|."]
    # The noise in INFO makes the file many blocks long.
    lines = [
        f"{contig} {at} {'A' * (1 + 900 * (at == 500))} C N={random.bytes(150).hex()} GT "
        + " ".join(random.choice(calls, 3))
        for contig in contigs
        for at in range(1, 3000)
    ]
    plain, path = (
        write(folder / f"{seed}.vcf", *lines),
        folder / ("a.bcf" if kind == "bcf" else "a.vcf.gz"),
    )
    plain.write_text(
        plain.read_text().replace(
            "#CHROM", '##INFO=<ID=N,Number=1,Type=String,Description="">\n#CHROM'
        )
    )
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
    monkeypatch.setattr(vcf, "_CHUNK_BYTES", (1 << 16, 1 << 16))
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


def test_blocks_inflate_alike_without_the_c_functions(folder, grg, monkeypatch):
    grg.write_vcf("a.vcf.gz", contig="1")
    expected = gt.from_vcf("a.vcf.gz")
    monkeypatch.setattr(inflating, "_libdeflate", lambda: None)
    assert gt.from_vcf("a.vcf.gz") == expected
