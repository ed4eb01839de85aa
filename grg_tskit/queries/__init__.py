"""Questions asked of a graph's tables: genotypes, counts, subsets, VCF and drawings."""
