import codecs
import gzip
import tracemalloc

import numpy as np
import pytest

import grg_tskit as gt
from grg_tskit.ancestral import fasta
from grg_tskit.ancestral.scanning import read_contig
from grg_tskit.formats.text.bgzf import compressed

LETTERS = "".join(np.random.default_rng(1).choice(list("ACGTN.-acgt"), 500))
LINES = [LETTERS[start : start + 60] for start in range(0, 500, 60)]
CLEAN = ">22 a note\n" + "".join(f"{line}\n" for line in LINES)
FORMS = {
    "clean": CLEAN.encode(),
    "gzip": gzip.compress(CLEAN.encode()),
    "bgzip": b"".join(compressed([CLEAN.encode()])),
    "crlf": CLEAN.replace("\n", "\r\n").encode(),
    "cr": CLEAN.replace("\n", "\r").encode(),
    "bom": codecs.BOM_UTF8 + CLEAN.encode(),
    "utf16": CLEAN.encode("utf-16"),
    "utf16_big_endian": codecs.BOM_UTF16_BE + CLEAN.encode("utf-16-be"),
    "utf16_gzip": gzip.compress(CLEAN.encode("utf-16")),
    "blank_lines": ("\n" + CLEAN.replace("\n", "\n\n")).encode(),
    "trailing_spaces": CLEAN.replace("\n", " \t\n").encode(),
    "ragged": f">22\n{LETTERS[:7]}\n{LETTERS[7:300]}\n{LETTERS[300:]}\n".encode(),
    "one_line_no_newline": f">22\n{LETTERS}".encode(),
    "latin1_note": CLEAN.replace("note", "noté").encode("latin-1"),
}


def read(tmp_path, data, contig=None):
    (tmp_path / "a.fa").write_bytes(data)
    return read_contig(tmp_path / "a.fa", contig).letters.letters.tobytes().decode()


@pytest.mark.parametrize("chunk", [7, 1 << 20])
@pytest.mark.parametrize("form", FORMS)
def test_every_form_reads_as_the_clean_one(form, chunk, tmp_path, monkeypatch):
    monkeypatch.setattr(fasta, "CHUNK_BYTES", chunk)
    assert read(tmp_path, FORMS[form]) == LETTERS
    assert [path.name for path in tmp_path.iterdir()] == ["a.fa"]


def test_case_and_a_stale_index_change_nothing(folder, grg, workload):
    (folder / "low.fa").write_text(f">22\n{workload.sequence.lower()}\n")
    (folder / "low.fa.fai").write_text("22\t5\t999\t1\t2\n")
    assert gt.polarize(grg, "low.fa").grg == gt.polarize(grg, "in.fa").grg != grg


@pytest.mark.parametrize("name", ["22", "chr22", "ANCESTOR_for_chromosome:GRCh38:22:1:50818468:1"])
@pytest.mark.parametrize("contig", ["22", "chr22"])
def test_a_contig_is_found_by_any_spelling(tmp_path, name, contig):
    genome = f">2\nAAAA\n>{name}\nCCCC\n>chr22_random\nGGGG\n".encode()
    assert read(tmp_path, genome, contig) == "CCCC"


def test_only_the_wanted_contig_is_held(tmp_path):
    (tmp_path / "a.fa").write_bytes(b">1\n" + b"A" * 40_000_000 + b"\n>2\nCG\n")
    tracemalloc.start()
    read_contig(tmp_path / "a.fa", "2")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 10_000_000


@pytest.mark.parametrize(
    ("data", "contig", "cause"),
    [
        (b">1\nA\n>X\nC\n", None, "--contig: 1, X"),
        (b">1\nA\n>X\nC\n", "3", "no contig '3'; it has 1, X"),
        (b">1\nA\n>1\nC\n", "1", "could be any"),
        (b"", None, "the file is empty"),
        (b"ACGT\n>1\nA\n", None, "not a FASTA"),
        (CLEAN.encode("utf-16-be"), None, "not text; save it as UTF-8"),
        (b">1\n", None, "no sequence"),
        (b">1\nAC1GT\n", None, "'1' after 2 letters"),
        (FORMS["gzip"][:-20], None, "truncated"),
    ],
)
def test_bad_files(tmp_path, data, contig, cause):
    with pytest.raises(gt.InputError, match=cause):
        read(tmp_path, data, contig)


@pytest.mark.parametrize(
    "header",
    [
        "22:5001-15000",  # samtools
        "chr22:5,001-15,000",
        "22:5000-15000",  # bedtools
        "peak::22:5000-15000(+)",
        "22 dna:chromosome chromosome:GRCh38:22:5001:15000:1",
        "ANCESTOR_for_chromosome:GRCh38:22:5001:15000:1",
        "hg38_dna range=chr22:5001-15000 5'pad=0 strand=+",
    ],
)
def test_a_region_is_read_at_its_offset(tmp_path, grg, workload, header):
    part = grg.keep_intervals([(5_001, 15_001)])
    (tmp_path / "a.fa").write_text(f">{header}\n{workload.sequence[5_000:15_000]}\n")
    found = gt.polarize(part, tmp_path / "a.fa", validate=True).grg
    assert found == gt.polarize(part, workload.sequence).grg
    assert found.contig.removeprefix("chr") == "22"


def test_several_regions_of_one_contig_and_the_reverse_strand(tmp_path):
    (tmp_path / "a.fa").write_text(">1:7-9\nGGT\n>2:1-2\nTT\n>1:2-3\nAC\n>1:9-10\nTA\n")
    letters = read_contig(tmp_path / "a.fa", "1").letters.at(np.arange(11))
    assert letters.tobytes() == b"\0AC\0\0\0GGTA\0"
    with pytest.raises(gt.InputError, match="reverse strand"):
        read(tmp_path, b">1:4-6(-)\nAC\n", None)


@pytest.mark.parametrize(
    ("second", "cause"),
    [("1:2-3", "overlap from 2, and differ"), (f"1:{10**15 + 1}-{10**15 + 2}", "lies beyond")],
)
def test_regions_that_cannot_be_of_one_contig(tmp_path, second, cause):
    with pytest.raises(gt.FileFormatError, match=cause):
        read(tmp_path, f">1:1-2\nAC\n>{second}\nGT\n".encode())
