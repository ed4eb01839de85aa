"""What INFO says of a symbolic ALT's identity: `<DEL>` on two lines can be two deletions."""

from collections.abc import Callable, Sequence

import numpy as np

from .calls import UNSEEN, Calls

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


def note_extents(calls: Calls, info_of: Callable[[int, str], Sequence[object]]) -> None:
    """Fill in `calls.extent` with INFO text, given the values of a line's INFO key."""
    symbolic = np.flatnonzero(calls.alleles.astype("U1") == "<")
    for row, line in zip(symbolic, calls.offsets.searchsorted(symbolic, "right") - 1, strict=True):
        start, end = calls.offsets[line : line + 2]
        if row > start and calls.alleles[row] not in UNSEEN:
            info = {key: list(map(_spelled, info_of(line, key))) for key in INFO_KEYS}
            alts = calls.alleles[start + 1 : end].tolist()
            calls.extent[row] = (
                _extent(int(calls.position[line]), alts, row - start - 1, info) or None
            )
