"""Matching the contig that a user names to the names in a file."""

import numbers
import re
from collections.abc import Sequence

from ..core.display import abridged
from ..core.errors import InputError
from ..core.paths import PathLike

#: What tskit and we put in CHROM when the contig is not known, and the header line that says so.
DEFAULT_CONTIG, MADE_UP_CONTIG = "1", "##contigIsMadeUp=true"
_CHROMOSOME = re.compile(r"(?i:chr).+|.*\d.*|[IVX]+|[WXYZM]|(?i:mt)")


def short_name(name: str) -> str:
    """Reduce Ensembl's `chromosome:GRCh38:22:1:50818468:1` to `22`."""
    fields = name.split(":")
    return fields[2] if len(fields) == 6 else name


def _plain(name: str) -> str:
    plain = short_name(name).lower().removeprefix("chr")
    return "mt" if plain == "m" else plain


def may_be(name: str, contig: str) -> bool:
    return _plain(name) == _plain(contig)


def contig_option(contig: object) -> str | None:
    """Check the argument that names a contig. A number will do."""
    if contig is None:
        return None
    if not isinstance(contig, str | numbers.Integral) or not str(contig).strip():
        raise InputError(f"contig must be the name of a chromosome, not {contig!r}")
    return str(contig)


def chromosome_in(name: str) -> str | None:
    """The chromosome that a FASTA header names. A bare word, such as `ancestor`, names none."""
    return short_name(name) if _CHROMOSOME.fullmatch(short_name(name)) else None


def chromosome_of_vcf(chrom: str, header: str) -> str | None:
    """The chromosome that CHROM names, unless it is only its writer's default."""
    made_up = f"\n{MADE_UP_CONTIG}" in header or "\n##source=tskit" in header
    return None if not chrom or (made_up and chrom == DEFAULT_CONTIG) else chrom


def check_same_contig(what: object, theirs: str | None, ours: str | None, more: str = "") -> None:
    if theirs is not None and ours is not None and not may_be(theirs, ours):
        raise InputError(
            f"{what} is of contig {theirs!r}, but the graph is of contig {ours!r}. If they are "
            f"one chromosome, rename the graph's with `convert --contig`{more}"
        )


def choose_contig(
    path: PathLike, names: Sequence[str], contig: str | None, known: str | None = None
) -> str:
    """The one name that `contig` means. An exact match beats any other spelling.

    Without `contig` it is the file's only one, or else the one that the graph is `known` to be of.
    """
    if contig is None and len(names) == 1:
        return names[0]
    if (contig := contig or known) is None:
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
