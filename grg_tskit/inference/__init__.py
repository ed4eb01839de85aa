"""From outgroups and haplotypes to each SNV's ancestral allele and its probability."""
