"""The proof that a graph holds its source's genotypes."""
