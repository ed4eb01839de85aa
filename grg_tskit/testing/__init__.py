"""Assertions and inputs for testing any GRG tool."""

from ..simulation import FlipWorkload, flip_workload
from .assertions import assert_matches_source, assert_same_genotypes, assert_well_formed
from .awkward import awkward_tree_sequences

__all__ = [
    "FlipWorkload",
    "assert_matches_source",
    "assert_same_genotypes",
    "assert_well_formed",
    "awkward_tree_sequences",
    "flip_workload",
]
