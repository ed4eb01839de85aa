"""Our DEFLATE streams, with zlib as their twin."""

import gzip
import zlib

import numpy as np
import pytest

import grg_tskit as gt
from grg_tskit.formats import bgzf
from grg_tskit.formats.call_deflate import deflated


def some_text(random):
    """Calls of every density, noise, copies from any distance, and bytes of very unequal use."""
    parts = [b""]
    for kind in random.integers(4, size=random.integers(12)):
        size = int(2 ** random.uniform(0, 15.5))
        if kind == 0:
            calls = np.frombuffer(b"0|0\t" * size, np.uint8).copy()
            calls[::2] += random.random(2 * size) < 10 ** random.uniform(-4, 0)
            parts.append(calls.tobytes())
        elif kind == 1:
            parts.append(random.bytes(size))
        elif kind == 2:
            parts.append(b"".join(parts)[-size:][: random.integers(600)])
        else:
            parts.append(random.geometric(0.45, 4 * size).astype(np.uint8).tobytes())
    return b"".join(parts)


@pytest.mark.parametrize("seed", range(8))
def test_zlib_inflates_each_block(seed):
    random = np.random.default_rng(seed)
    for _ in range(20):
        text, size = some_text(random), int(random.choice([300, 0xFF00, 1 << 20]))
        period = int(random.choice([2, 4, 6, 40_000]))
        blocks = deflated(np.frombuffer(bytearray(text), np.uint8), size, period)
        expected = [text[start : start + size] for start in range(0, len(text), size)]
        assert [zlib.decompress(block, -15) for block in blocks] == expected


def test_noise_among_calls_still_fits_its_blocks():
    text = b"0|0\t" * 500_000 + np.random.default_rng(1).bytes(3 * bgzf.BLOCK_BYTES)
    assert gzip.decompress(bgzf.blocks_of(bytearray(text), 4)) == text


def test_a_large_export_has_the_same_text(grg, tmp_path, monkeypatch):
    grg.write_vcf(small := tmp_path / "a.vcf.gz", contig="1")
    monkeypatch.setattr("grg_tskit.queries.export._MANY_CALLS", 0)
    grg.write_vcf(large := tmp_path / "b.vcf.gz", contig="1")
    assert gzip.decompress(large.read_bytes()) == gzip.decompress(small.read_bytes())
    assert large.stat().st_size != small.stat().st_size
    assert gt.validate(grg, large, strict=True).ok
