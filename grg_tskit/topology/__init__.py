"""Algorithms on the bare DAG, which every layer above shares."""
