"""Every line of a cohort is read, or counted as left out."""

import subprocess
from functools import partial

import pytest
from cohorts import write_cohort
from conftest import needs, quietly

import grg_tskit as gt
from grg_tskit.formats.cohorts.line_reader import Layout, LineReader, Unsorted
from grg_tskit.formats.contigs import AllContigs, Scattered
from grg_tskit.formats.registry import open_cohort

write = partial(write_cohort, columns="CHROM POS REF ALT INFO FORMAT")

CALLS, DEPTHS = ". GT 0|1 1|1 0|0", ". DP 1 2 3"


@pytest.mark.parametrize("form", ["vcf", "bcf"])
def test_lines_without_gt_go_with_their_contig(form, tmp_path):
    lines = f"1 1 A C {CALLS}", f"1 2 A C {DEPTHS}", f"X 1 A C {DEPTHS}", f"X 9 A C {DEPTHS}"
    cohort = open_cohort(write(tmp_path / f"a.{form}", "a b c", *lines))

    def counts(select):
        found = cohort.lines(select, 1, 1, False)
        return [(s.contig, len(s.calls.position), len(s.without_gt)) for s in found]

    assert counts(AllContigs("")) == [("1", 1, 1), ("X", 0, 2)]
    assert counts(cohort.selection("X", region=(5, 10))) == [("X", 0, 1)]
    assert cohort.contigs_with_lines() == ["1", "X"]


@pytest.mark.parametrize("form", ["vcf", "bcf"])
@pytest.mark.parametrize("sort", [False, True])
def test_a_reader_accounts_for_every_line(form, sort, tmp_path):
    calls, depths, block = "GT 0|1 1|1 0|0", "DP 1 2 3", "<*> . END=9 GT 0|0 0|0 .|."
    lines = f"1 1 C . . {calls}", f"1 2 C . . {depths}", f"1 3 G q10 . {calls}"
    lines += f"1 4 {block}", f"1 10 {block}", f"X 1 C . . {depths}"
    path = write(
        tmp_path / f"a.{form}", "a b c", *lines, columns="CHROM POS ALT FILTER INFO FORMAT"
    )
    cohort, layout = open_cohort(path), Layout.of_columns(range(3), 2)
    reader = LineReader(cohort, cohort.selection("1"), layout, 1, sort=sort, pass_only=True)
    assert [p for calls in reader.blocks() for p in calls.position] == [1]
    assert reader.num_lines == 5
    assert reader.left_out == {"no_gt": 1, "filtered": 1, "reference_block": 2}


def test_a_store_counts_its_lines(tmp_path):
    path = write(
        tmp_path / "a.vcz", "a b c", *(f"{site} A C {CALLS}" for site in ("1 5", "1 9", "X 2"))
    )
    assert open_cohort(path).line_counts() == {"1": 2, "X": 1}


@needs("plink2")
def test_a_table_is_counted_only_if_it_is_sorted(tmp_path):
    def bed(*sites):
        (tmp_path / "a.bim").write_text("".join(f"{c} . 0 {p} C A\n" for c, p in sites))
        return open_cohort(tmp_path / "a.bed")

    path = write(tmp_path / "a.vcf", "a b c", *(f"1 {at} A C {CALLS}" for at in range(1, 5)))
    command = ["plink2", "--vcf", path, "--make-bed", "--out", tmp_path / "a"]
    subprocess.run(command, check=True, capture_output=True)
    cohort = bed((2, 7), (2, -1), (3, -5), (1, 0))
    with pytest.warns(gt.GRGWarning, match="2 variants are unplaced"):
        assert list(cohort.line_counts().items()) == [("2", 1), ("1", 1)]
    assert cohort.contigs_with_lines() == ["2", "1"]
    found = quietly(lambda: list(cohort.lines(AllContigs(""), 1, 1, False)))
    assert [len(lines.calls.position) for lines in found] == [1, 1]
    for error, last in (Unsorted, (1, 10)), (Scattered, (2, 100)):
        cohort = bed((2, 7), (1, 8), (1, 60), last)
        assert cohort.contigs_with_lines() == ["2", "1"]
        with pytest.raises(error, match="not sorted"):
            cohort.line_counts()
