"""Functions of allele counts, and other summaries of the genotypes."""
