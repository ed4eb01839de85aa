"""The batched remapper: give each of many sample sets a node that reaches exactly that set."""
