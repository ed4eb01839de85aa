"""The validator's own reading of each kind of source."""
