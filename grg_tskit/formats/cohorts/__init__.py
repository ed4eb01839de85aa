"""What every reader of genotype calls shares."""
