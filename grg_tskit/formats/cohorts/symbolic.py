"""How far a block or a symbolic ALT reaches: `<DEL>` on two lines can be two deletions."""

from collections.abc import Callable, Sequence

import numpy as np

from ...core.arrays import Array, any_in_run, offsets_of
from ...core.errors import InputError
from .calls import UNSEEN, Cohort, Lines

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
    """Fill in `calls.extent` and `block_ends`, given the values of a line's INFO key.

    Octopus writes a block with an END and the ALT `*`, which nobody carries. That star becomes
    the unseen allele, so the lines must have their calls.
    """
    calls = lines.calls
    initials = calls.alleles.astype("U1")
    symbolic, stars = np.flatnonzero(initials == "<"), np.flatnonzero(initials == "*")
    is_unseen = np.zeros(len(calls.alleles), bool)
    is_unseen[symbolic] = [allele in UNSEEN for allele in calls.alleles[symbolic]]
    is_unseen[stars] = (calls.alleles[stars] == "*") & ~calls.rows[stars].any(axis=1)
    is_unseen[calls.offsets[:-1]] = False
    for line in np.flatnonzero(np.diff(offsets_of(~is_unseen)[calls.offsets]) == 1).tolist():
        if (values := info_of(line, "END")) and (last := _spelled(values[0])).isdecimal():
            lines.block_ends[int(calls.number[line])] = int(last)
            if len(stars):
                alts = calls.alleles[calls.offsets[line] + 1 : calls.offsets[line + 1]]
                alts[alts == "*"] = "<*>"
    for row, line in zip(symbolic, calls.offsets.searchsorted(symbolic, "right") - 1, strict=True):
        start, end = calls.offsets[line : line + 2]
        if row > start and not is_unseen[row]:
            info = {key: list(map(_spelled, info_of(line, key))) for key in INFO_KEYS}
            alts = calls.alleles[start + 1 : end].tolist()
            extent = _extent(int(calls.position[line]), alts, row - start - 1, info)
            calls.extent[row] = extent or None


def note_block_lengths(lines: Lines, lengths: Array, cohort: Cohort) -> None:
    """Fill in `block_ends` from VCF 4.5's FORMAT/LEN, by line and individual, which overrides END.

    An individual has no call on the lines inside a block of its own, although it has REF there.
    So only blocks that everybody shares can be read line by line.
    """
    calls, lengths = lines.calls, lengths.clip(1)
    is_block = any_in_run(np.isin(calls.alleles, UNSEEN), calls.offsets) & (lengths > 1).any(axis=1)
    for line in np.flatnonzero(is_block & (lengths != lengths[:, :1]).any(axis=1))[:1]:
        raise InputError(
            f"{cohort.place(calls.number[line])}: the individuals' reference blocks have different "
            "lengths (FORMAT/LEN), so the calls that are left out inside them would be read as "
            "missing. Give a file that has every individual's call on every line, as joint "
            "genotyping writes it"
        )
    ends = calls.position[is_block] + lengths[is_block, 0] - 1
    lines.block_ends.update(zip(calls.number[is_block].tolist(), ends.tolist(), strict=True))
