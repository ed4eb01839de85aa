"""tskit's tree sequences, read and written."""
