"""What INFO says of a symbolic ALT's identity: `<DEL>` on two lines can be two deletions."""

from collections.abc import Callable, Sequence

import numpy as np

from ...core.arrays import offsets_of
from .calls import UNSEEN, Lines

#: Beside its end: its copy number, the kind of evidence, and a tandem repeat's units and length.
_DETAILS = "CN", "SVCLAIM", "RUS", "RUC", "RB"
#: Each key's number of values, type and meaning, as an exported header declares them.
INFO_KEYS = {
    "END": ("1", "Integer", "Last position of the variant"),
    "SVLEN": (".", "Integer", "Length of the variant"),
    "CN": (".", "Float", "Copy number of the allele"),
    "SVCLAIM": (".", "String", "Kind of evidence for the variant"),
    "RUS": (".", "String", "Sequence of each repeat unit"),
    "RUC": (".", "Float", "Count of each repeat unit"),
    "RB": (".", "Integer", "Bases in each repeat"),
}


def _spelled(value: object) -> str:
    try:
        return f"{abs(float(str(value))):.15g}"
    except ValueError:
        return "".join(filter(str.isalnum, str(value)))


def _extent(position: int, alts: Sequence[str], index: int, info: dict[str, list[str]]) -> str:
    own = {key: v[index] if len(v) == len(alts) else ",".join(v) for key, v in info.items()}
    end, length = own.get("END", ""), own.get("SVLEN", "")
    if length.isdigit():  # Since VCF 4.4, END is that of the longest ALT, and may be left out.
        is_insertion = alts[index].startswith("<INS")
        implied = str(position + int(length) * (not is_insertion))
        end = implied if not end or len(alts) > 1 else end
        length *= is_insertion or end != implied
    parts = {"END": end, "SVLEN": length} | {key: own.get(key, "") for key in _DETAILS}
    return ";".join(f"{key}={value}" for key, value in parts.items() if value.strip(","))


def name_suffix(extent: str | None) -> str:
    """The end of the longer name that an ALT gets if its own is taken, as in `<DEL:END905>`."""
    plain = (extent or "END").replace("SVLEN", "LEN").translate(str.maketrans(",", "_", "=;"))
    return f":{plain}>"


def note_extents(lines: Lines, info_of: Callable[[int, str], Sequence[object]]) -> None:
    """Fill in `calls.extent` and `block_ends`, given the values of a line's INFO key."""
    calls = lines.calls
    symbolic = np.flatnonzero(calls.alleles.astype("U1") == "<")
    is_unseen = np.zeros(len(calls.alleles), bool)
    is_unseen[symbolic] = [allele in UNSEEN for allele in calls.alleles[symbolic]]
    for line in np.flatnonzero(np.diff(offsets_of(~is_unseen)[calls.offsets]) == 1).tolist():
        if (values := info_of(line, "END")) and (last := _spelled(values[0])).isdecimal():
            lines.block_ends[int(calls.number[line])] = int(last)
    for row, line in zip(symbolic, calls.offsets.searchsorted(symbolic, "right") - 1, strict=True):
        start, end = calls.offsets[line : line + 2]
        if row > start and not is_unseen[row]:
            info = {key: list(map(_spelled, info_of(line, key))) for key in INFO_KEYS}
            alts = calls.alleles[start + 1 : end].tolist()
            extent = _extent(int(calls.position[line]), alts, row - start - 1, info)
            calls.extent[row] = extent or None
