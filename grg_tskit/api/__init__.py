"""The public functions: each a signature, a docstring and a call of the runner."""
