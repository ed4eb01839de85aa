"""The one way that every job goes, for a graph and a genome: plan, apply, judge, prove, publish."""
