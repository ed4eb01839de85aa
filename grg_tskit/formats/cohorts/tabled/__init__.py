"""Formats that keep a table of variants apart from calls that can be read in any order."""
