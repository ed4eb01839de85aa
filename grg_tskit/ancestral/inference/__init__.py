"""Infer ancestral alleles, and how sure they are, from outgroups."""
