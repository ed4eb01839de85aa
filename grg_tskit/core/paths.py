"""The type of a path argument. It stands apart so that naming it does not import NumPy."""

import os

PathLike = str | os.PathLike[str]


class NamedPath(os.PathLike[str]):
    """A path with the name that messages give it. Unlike a string, it is never a sequence."""

    def __init__(self, path: str, name: str) -> None:
        self._path, self._name = path, name

    def __fspath__(self) -> str:
        return self._path

    def __str__(self) -> str:
        return self._name
