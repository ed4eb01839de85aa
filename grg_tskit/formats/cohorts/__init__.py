"""Files and arrays of calls. Each format is one file with a `Cohort`, named in `opening`."""
