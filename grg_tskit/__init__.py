"""Convert tree sequences to genotype representation graphs, edit them, and validate the result.

The names in `__init__.pyi` and in `grg_tskit.testing` are public. Everything else may change.
"""

import lazy_loader

from .core.version import __version__ as __version__

# Modules load on first use, so that `grg-tskit --help` does not wait for numba.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
# `import *` must not load msprime.
__all__ = [name for name in __all__ if name not in ("options", "testing")]
