"""What INFO says of a symbolic ALT's identity: `<DEL>` on two lines can be two deletions."""

from collections.abc import Callable, Sequence

import numpy as np

from .calls import UNSEEN, Calls

#: Beside its end: its copy number, the kind of evidence, and a tandem repeat's units and length.
_DETAILS = "CN", "SVCLAIM", "RUS", "RUC", "RB"
INFO_KEYS = "END", "SVLEN", *_DETAILS


def _spelled(value: object) -> str:
    try:
        return f"{abs(float(str(value))):.15g}"
    except ValueError:
        return "".join(filter(str.isalnum, str(value)))


def _extent(position: int, alts: Sequence[str], index: int, info: dict[str, list[str]]) -> str:
    own = {key: v[index] if len(v) == len(alts) else "_".join(v) for key, v in info.items()}
    end, length = own.get("END", ""), own.get("SVLEN", "")
    if length.isdigit():  # Since VCF 4.4, END is that of the longest ALT, and may be left out.
        is_insertion = alts[index].startswith("<INS")
        implied = str(position + int(length) * (not is_insertion))
        end = implied if not end or len(alts) > 1 else end
        length *= is_insertion or end != implied
    parts = {"END": end, "LEN": length} | {key: own.get(key, "") for key in _DETAILS}
    return "".join(key + value for key, value in parts.items() if value)


def note_extents(calls: Calls, info_of: Callable[[int, str], Sequence[object]]) -> None:
    """Fill in `calls.extent`, given the values of a line's INFO key."""
    symbolic = np.flatnonzero(calls.alleles.astype("U1") == "<")
    for row, line in zip(symbolic, calls.offsets.searchsorted(symbolic, "right") - 1, strict=True):
        start, end = calls.offsets[line : line + 2]
        if row > start and calls.alleles[row] not in UNSEEN:
            info = {key: list(map(_spelled, info_of(line, key))) for key in INFO_KEYS}
            alts = calls.alleles[start + 1 : end].tolist()
            calls.extent[row] = (
                _extent(int(calls.position[line]), alts, row - start - 1, info) or None
            )
