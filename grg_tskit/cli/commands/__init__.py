"""The commands. Each calls one function, and prints. Importing a module adds its commands."""

from . import editing, reading, simulating
from .root import cli

__all__ = ["cli", "editing", "reading", "simulating"]
