"""Text files: BGZF, chunks of lines, and delimited tables."""
