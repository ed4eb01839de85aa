"""A folder of graphs, one a contig, and the plan that makes one."""
