"""A cohort's header can say who served as an outgroup."""

import pytest
from cohorts import write_cohort

import grg_tskit as gt

HEADER = "##grg_tskit_outgroup=%3Cé 50%25>\n##grg_tskit_outgroup=gone\n##grg_tskit_outgroup=o\n"
NAMES = ["o", "a", "<é 50%>", "b"]


@pytest.mark.parametrize("name", ["c.vcf", "c.vcf.gz", "c.bcf"])
def test_converting_marks_them(tmp_path, name):
    lines = (f"{contig} 5 A G 1|1 0|1 1|1 0|0" for contig in "12")
    path = write_cohort(tmp_path / name, NAMES, *lines, header=HEADER)
    assert gt.convert(path, contig="2", validate=True).outgroups == ("o", "<é 50%>")
    assert gt.convert(path, contig="1", individuals=["b", "o"]).outgroups == ("o",)
    genome = gt.convert(path, folder=tmp_path / "g", individual_names=[*"aoxy"], validate=True)
    assert [genome[contig].outgroups for contig in "12"] == [("a", "x")] * 2
