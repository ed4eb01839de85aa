"""From each kind of input to a graph."""
