"""A line's phase and its missing calls are its own, whatever other lines its site or graph has."""

import pytest
from cohorts import write_cohort

import grg_tskit as gt


@pytest.mark.parametrize("form", ["vcf", "bcf", "vcz"])
@pytest.mark.parametrize("sets", [("20", "900"), ("20", "."), ("20", "20")])
def test_remap_joins_no_phase_set_to_other_heterozygotes(sets, form, tmp_path):
    lines = (f"1 {at} A G 0|1:{name}" for at, name in zip((20, 900), sets, strict=True))
    updates = write_cohort(tmp_path / f"u.{form}", "a", *lines, FORMAT="GT:PS")

    def remapped(call):
        graph = write_cohort(tmp_path / "a.vcf", "a", f"1 10 A G {call}")
        return gt.remap(graph, updates, validate=True).grg

    with pytest.raises(gt.InputError, match="phase sets"):
        remapped("0|1")
    assert not remapped("0/1").phased
    assert remapped("1|1").phased == (sets[0] == sets[1])


def test_a_phase_set_of_homozygotes_says_nothing(tmp_path):
    updates = write_cohort(
        tmp_path / "u.vcf", "a", "1 20 A G 1|1:20", "1 30 A G 1|0:.", FORMAT="GT:PS"
    )
    assert gt.remap(write_cohort(tmp_path / "a.vcf", "a", "1 10 A G 0|1"), updates).grg.phased
