"""The commands. Each calls one function, and prints. Importing a module adds its commands."""

from . import analysing, compiling, editing, reading, simulating
from .root import cli

__all__ = ["analysing", "cli", "compiling", "editing", "reading", "simulating"]
