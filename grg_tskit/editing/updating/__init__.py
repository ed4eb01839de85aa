"""Corrections and new variants."""
