"""Convert tree sequences to genotype representation graphs, edit them, and validate the result.

The names in `__all__` and in `grg_tskit.testing` are public. Everything else may change.
"""

import importlib
import logging
from typing import TYPE_CHECKING, Any

__version__ = "0.1.0"

if TYPE_CHECKING:
    from .conversion import from_tree_sequence
    from .counts import AlleleCounts
    from .editing import RemapResult, Update, remap
    from .errors import (
        FileAccessError,
        FileFormatError,
        GRGError,
        GRGWarning,
        InputError,
        ValidationError,
    )
    from .genotypes import Variant
    from .graph import GRG, load
    from .pieces import merge, split
    from .polarization import PolarizeResult, polarize
    from .remapping.engine import RemapStats
    from .simulation import simulate
    from .site_outcomes import SiteOutcomes
    from .validation import Difference, ValidationResult, validate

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
    "conversion": "from_tree_sequence",
    "counts": "AlleleCounts",
    "editing": "RemapResult Update remap",
    "errors": "FileAccessError FileFormatError GRGError GRGWarning InputError ValidationError",
    "genotypes": "Variant",
    "graph": "GRG load",
    "pieces": "merge split",
    "polarization": "PolarizeResult polarize",
    "remapping.engine": "RemapStats",
    "simulation": "simulate",
    "site_outcomes": "SiteOutcomes",
    "validation": "Difference ValidationResult validate",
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
