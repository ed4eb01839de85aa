"""Convert tree sequences to genotype representation graphs, edit them, and validate the result.

The names in `__all__` and in `grg_tskit.testing` are public. Everything else may change.
"""

import importlib
import logging
from typing import TYPE_CHECKING, Any

__version__ = "0.1.0"

if TYPE_CHECKING:
    from .conversion.tree_sequence import from_tree_sequence
    from .core.errors import (
        FileAccessError,
        FileFormatError,
        GRGError,
        GRGWarning,
        InputError,
        ValidationError,
    )
    from .editing.pieces import merge, split
    from .editing.polarization import PolarizeResult, polarize
    from .editing.site_outcomes import SiteOutcomes
    from .editing.updates import RemapResult, Update, remap
    from .graph import GRG, load
    from .queries.counts import AlleleCounts
    from .queries.genotypes import Variant
    from .remapping.engine import RemapStats
    from .simulation import simulate
    from .validation.entry import Difference, ValidationResult, validate

__all__ = [
    "GRG",
    "AlleleCounts",
    "Difference",
    "FileAccessError",
    "FileFormatError",
    "GRGError",
    "GRGWarning",
    "InputError",
    "PolarizeResult",
    "RemapResult",
    "RemapStats",
    "SiteOutcomes",
    "Update",
    "ValidationError",
    "ValidationResult",
    "Variant",
    "from_tree_sequence",
    "load",
    "merge",
    "polarize",
    "remap",
    "simulate",
    "split",
    "validate",
]

# Modules load on first use, so that `grg-tskit --help` does not wait for numba.
_HOMES = {
    "conversion.tree_sequence": "from_tree_sequence",
    "queries.counts": "AlleleCounts",
    "editing.updates": "RemapResult Update remap",
    "core.errors": (
        "FileAccessError FileFormatError GRGError GRGWarning InputError ValidationError"
    ),
    "queries.genotypes": "Variant",
    "graph": "GRG load",
    "editing.pieces": "merge split",
    "editing.polarization": "PolarizeResult polarize",
    "remapping.engine": "RemapStats",
    "simulation": "simulate",
    "editing.site_outcomes": "SiteOutcomes",
    "validation.entry": "Difference ValidationResult validate",
}

logging.getLogger(__name__).addHandler(logging.NullHandler())

if not TYPE_CHECKING:

    def __getattr__(name: str) -> Any:
        if name == "testing":
            return importlib.import_module(".testing", __name__)
        for module, names in _HOMES.items():
            if name in names.split():
                return getattr(importlib.import_module(f".{module}", __name__), name)
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__", "testing"]
