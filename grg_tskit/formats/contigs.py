"""Matching the contig that a user names to the names in a file."""

from collections.abc import Sequence

from ..core.display import abridged
from ..core.errors import InputError
from ..core.paths import PathLike


def short_name(name: str) -> str:
    """Reduce Ensembl's `chromosome:GRCh38:22:1:50818468:1` to `22`."""
    fields = name.split(":")
    return fields[2] if len(fields) == 6 else name


def _plain(name: str) -> str:
    plain = short_name(name).lower().removeprefix("chr")
    return "mt" if plain == "m" else plain


def may_be(name: str, contig: str) -> bool:
    return _plain(name) == _plain(contig)


def choose_contig(path: PathLike, names: Sequence[str], contig: str | None) -> str:
    """The one name that `contig` means. An exact match beats any other spelling."""
    if contig is None:
        if len(names) == 1:
            return names[0]
        raise InputError(
            f"{path} has {len(names)} contigs; choose one with --contig: {abridged(names, 30)}"
        )
    found = [name for name in names if name == contig]
    found = found or [name for name in names if may_be(name, contig)]
    if not found:
        raise InputError(f"{path} has no contig {contig!r}; it has {abridged(names, 30)}")
    if len(found) > 1:
        raise InputError(f"{path}: contig {contig!r} could be any of {abridged(found)}")
    return found[0]
