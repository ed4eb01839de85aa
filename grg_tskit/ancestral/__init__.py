"""From each kind of ancestral source to an allele a position."""
