"""From a graph back to a tree sequence."""
