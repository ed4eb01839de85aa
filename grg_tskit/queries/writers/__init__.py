"""The formats of export: a module each, whose `write` takes an `Export`."""
