"""The one way that every job goes, for a graph and a genome: plan, execute, publish."""
