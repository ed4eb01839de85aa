"""The type of a path argument. It stands apart so that naming it does not import NumPy."""

import os

PathLike = str | os.PathLike[str]
