"""The arrays of a graph, and the small tools that every other folder uses."""
