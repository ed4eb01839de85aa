"""Sources that list an allele a position: Python's, delimited text, and a tree sequence."""

import re
from collections.abc import Iterator
from decimal import Decimal
from itertools import chain
from typing import Any

import numpy as np

from ..core.aliases import TreesLike
from ..core.errors import FileFormatError, InputError
from ..core.paths import PathLike
from ..core.tables import MAX_POSITION
from ..formats.contigs import Selection
from ..formats.text.side_tables import columns_named, read_rows
from ..formats.trees import as_tree_sequence, coded_states, site_positions
from .lookup import AncestralAlleles, Lookup, gathered

_HEADINGS = (
    "contig chrom chr chromosome",
    "position pos bp",
    "ancestral ancestralallele ancestralstate aa anc allele",
)
#: Also as R and pandas write it. A spreadsheet's `1.23E+07` has lost digits, so it is refused.
_POSITION = re.compile(r"\d{1,19}(\.\d{1,19})?(e\+?\d\d?)?|\d{1,3}(,\d{3}){1,5}", re.ASCII)
_ALLELE = re.compile(r"[!-~]*")
_NOT_GIVEN = ("NA", "N/A", "#N/A", "nan", "NaN", "None", "NULL")
_CONTIG = re.compile(rf"(?!(?i:{'|'.join(_NOT_GIVEN)})$)[!-~]+")


def _one_each(positions: Any, alleles: list[str], label: object) -> AncestralAlleles:
    source, clashes = gathered(np.array(positions, np.int64), alleles, True, {})
    if len(clashes):
        raise InputError(f"{label} gives position {clashes[0]} two different alleles")
    return source


def from_lists(positions: Any, alleles: Any) -> AncestralAlleles:
    try:
        exact = np.asarray(positions if isinstance(positions, np.ndarray) else list(positions))
        texts = ["" if allele is None else allele for allele in alleles]
    except (TypeError, ValueError):
        raise InputError("ancestral must pair a list of positions with a list of alleles") from None
    if exact.shape != (len(texts),):
        raise InputError(f"ancestral has {exact.size:,} positions but {len(texts):,} alleles")
    if not all(isinstance(text, str) for text in texts):
        raise InputError("ancestral alleles must be strings, or None where unknown")
    if exact.dtype.kind not in "iuf" or not np.all(
        (exact == np.floor(exact)) & (exact >= 0) & (exact <= MAX_POSITION)
    ):
        raise InputError("ancestral positions must be whole numbers, as in grg.sites_position")
    return _one_each(exact, list(map(str, texts)), "ancestral")


def from_trees(source: TreesLike) -> AncestralAlleles:
    ts = as_tree_sequence(source)
    alleles, codes, _ = coded_states(ts.tables)
    positions = np.append(site_positions(ts.sites_position, None), MAX_POSITION + 1)
    lookup = Lookup(np.append(codes, len(alleles)), (*alleles, ""), True)
    return AncestralAlleles(
        positions, lookup, {}, "the tree sequence" if ts is source else str(source)
    )


def _position(text: str) -> int | None:
    if text.isascii() and text.isdigit() and len(text) < 19:
        return int(text)
    if not _POSITION.fullmatch(text):
        return None
    number = Decimal(text.replace(",", ""))
    return int(number) if number == int(number) <= MAX_POSITION else None


def _entries(path: PathLike) -> Iterator[tuple[str | None, int, str]]:
    """Each line's contig, position and allele."""
    rows = read_rows(path)
    number, first = next(rows, (1, []))
    contig, position, allele = columns_named(first, _HEADINGS)
    if position is None or allele is None:
        while len(first) > 2 and not first[-1] and _position(first[-2]) is None:
            first.pop()  # a separator at the end of the line
        if len(first) not in (2, 3):
            raise FileFormatError(
                f"{path}: not a FASTA file, which starts with a '>' line, nor a table of "
                "`position, allele` or `contig, position, allele`, nor another ancestral source"
            )
        contig, position, allele = 0 if len(first) == 3 else None, len(first) - 2, len(first) - 1
        if re.search(r"\d", first[position]) or len(first[allele]) == 1:  # A header has words.
            rows = chain([(number, first)], rows)
    for number, cells in rows:
        cells += [""] * (len(cells) == allele == len(first) - 1)
        if len(cells) <= max(contig or 0, position, allele) or any(cells[len(first) :]):
            cause = f"it has {len(cells)} columns, but the first line has {len(first)}"
        elif (place := _position(cells[position])) is None:
            cause = f"the position {cells[position][:40]!r} is not a whole number in digits"
        elif not _ALLELE.fullmatch(text := cells[allele]):
            cause = f"{text[:40]!a} is not an allele"
        elif contig is not None and not _CONTIG.fullmatch(cells[contig]):
            cause = f"{cells[contig][:40]!a} is not the name of a contig"
        else:
            yield (
                None if contig is None else re.sub(r"^(\d+)\.0$", r"\1", cells[contig]),
                place,
                "" if text in _NOT_GIVEN else text,
            )
            continue
        raise FileFormatError(f"{path}, line {number}: {cause}")


def from_text(path: PathLike, contig: str | None, known: str | None) -> AncestralAlleles:
    select = Selection(str(path), [], "", contig, known, same_contig=False)
    taken: dict[str | None, bool] = {None: True}
    positions, alleles = [], []
    for name, position, allele in _entries(path):
        if name is not None and name not in taken:
            select.start_with(name)
            select.note([name])
            taken[name] = select.takes(name)
        if taken[name]:
            positions.append(position)
            alleles.append(allele)
    chosen = select.finish()
    if not positions:
        raise FileFormatError(f"{path}: not a FASTA file, and as a table it has no positions")
    return _one_each(positions, alleles, path)._replace(name=str(path), contig=chosen)
