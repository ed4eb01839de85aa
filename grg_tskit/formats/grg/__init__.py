"""The `.grg` file."""
