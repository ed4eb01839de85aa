"""The `grg-tskit` command. It imports nothing heavy until a command runs."""

from .entry import main, run

__all__ = ["main", "run"]
