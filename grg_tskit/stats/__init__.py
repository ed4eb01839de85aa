"""What is computed from a graph's genotypes: counts, spectra, products, LD, PCA and tables."""
