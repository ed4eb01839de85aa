"""The commands. Each calls one function, and prints. Importing a module adds its commands."""

from ..group import cli
from . import analysing, compiling, editing, reading, simulating

__all__ = ["analysing", "cli", "compiling", "editing", "reading", "simulating"]
