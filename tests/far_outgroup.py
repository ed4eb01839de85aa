"""The least that `infer-ancestral` accepts."""

from cohorts import write_cohort


def write_far_outgroup(path, separator="|"):
    """A cohort with enough SNVs, and enough fixed differences from the individual `out`."""
    calls = ["0|1 0|0 0|0"] * 600 + ["0|1 0|0 2|2"] * 9 + ["0|0 0|0 1|1"] * 2000
    lines = (f"1 {at} A G,T {own.replace('|', separator)}" for at, own in enumerate(calls, 1))
    return write_cohort(path, "a b out", *lines)
