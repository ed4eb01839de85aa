"""Edits that give a new graph: updates, polarization, splitting and merging."""
