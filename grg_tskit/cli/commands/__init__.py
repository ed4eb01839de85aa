"""The commands. Each calls one function, and prints. Importing a module adds its commands."""

from . import compiling, editing, reading, simulating, variants
from .root import cli

__all__ = ["cli", "compiling", "editing", "reading", "simulating", "variants"]
