"""VCF Zarr, read and written."""
