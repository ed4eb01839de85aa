"""VCF and BCF, read and written."""
