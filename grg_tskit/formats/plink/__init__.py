"""PLINK's PGEN, read and written, and its bed."""
