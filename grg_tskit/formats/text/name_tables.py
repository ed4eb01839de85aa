"""Side tables that have a row an individual: lists, new names and populations.

Each is read from its file at once, and its columns are settled when the cohort's names are known.
"""

import re
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from ...core.display import abridged, readings
from ...core.errors import InputError, warn
from ...core.individuals import BLANKS, Listing, Spellings
from ...core.paths import PathLike
from .side_tables import WHOLE, Table, check_text, read_lines

_HEADINGS = {
    "name": (
        "sample samples samplename samplenames sampleid sampleids individual individuals "
        "individualid individualname iid indv indiv ind indid",
        "name names",
        "id ids",
    ),
    "population": (
        "population pop populationcode popcode",
        "populations populationname popname populationid popid",
        "cluster clst group groupid",
    ),
    "old": ("old oldname oldid oldsample oldsampleid oldsamplename original originalname from",),
    "new": ("new newname newid newsample newsampleid newsamplename renamed to",),
    "family": ("fid family familyid famid",),
    "other": (
        "sex gender sid pat mat father mother fatherid motherid paternalid maternalid pheno pheno1 "
        "phenotype age index",
    ),
}
_SEXES = {"m", "f", "male", "female"}
_NO_SEX = {"", "u", "unknown", "na", "n/a", ".", "?", "0"}
_SEX_CODES = {"0", "1", "2", "-9"}
_MEASURE = re.compile(r"|NA|-9|-?\d*\.\d+")
_SPLIT = re.compile(r"\S[ ,;\xa0]+\S")


class _Names(NamedTuple):
    column: int
    #: One a row, spelled as the cohort spells it.
    listed: list[str]
    #: How many of the cohort's names it has.
    found: int
    #: Whether they are `FID_IID`, as PLINK writes them in a VCF.
    is_joined: bool = False


def _is_sex(table: Table, column: int) -> bool:
    values = {value.lower() for value in table.values(column)}
    if column == 1 and table.width == 3 and not table.header:  # where an `.ind` has it
        return values <= _SEXES | _NO_SEX | _SEX_CODES
    return bool(values & _SEXES) and values <= _SEXES | _NO_SEX


def _is_fam(table: Table) -> bool:
    is_plain = table.width == 6 and not table.header
    return is_plain and (set(table.values(4)) <= _SEX_CODES or _is_sex(table, 4))


def _names(table: Table, known: Spellings, column: int, is_joined: bool = False) -> _Names:
    cells = table.cells(column)
    if is_joined:
        cells = list(map("{}_{}".format, table.values(0), table.values(1)))
    listed = [known.meant(cell) if cell in known else cell.strip(BLANKS) for cell in cells]
    return _Names(column, listed, sum(name in known for name in set(listed)), is_joined)


def _name_column(table: Table, known: Spellings) -> _Names:
    """The column that a heading names, or else the one that has most of the individuals."""
    columns = table.named("name") or ([1] if _is_fam(table) else table.distinct(table.unnamed()))
    found = [_names(table, known, column) for column in columns]
    if not any(names.found for names in found):
        if table.has_index and not table.named("name"):
            found.append(_names(table, known, 0))
        if 1 in columns and (not table.header or table.role(0) == "family"):
            found.append(_names(table, known, 1, is_joined=True))
    most = max((names.found for names in found), default=0)
    best = [names for names in found if names.found == most]
    best = [names for names in best if not most or table.all_differ(names.column)] or best
    table.only("names", [names.column for names in (best if most else best[:1])])
    return best[0]


class _NameTable:
    #: The headings that would settle a table that is refused.
    _ADVICE = "`sample`"

    def __init__(self, path: PathLike) -> None:
        self._path, self._lines, self._reported = path, list(read_lines(path)), ""

    def _table(self, known: Spellings, separator: str | None = None) -> Table:
        is_name = known.__contains__
        return Table(self._path, self._lines, _HEADINGS, is_name, self._ADVICE, separator=separator)

    def _list(self, known: Spellings) -> Table:
        """The table, or its lines whole where they are names with a space or a comma in them."""
        table = self._table(known)
        if table.separator == "\t":
            return table
        has_split_name = any(text in known and _SPLIT.search(text) for _, text in self._lines)
        is_one_column = table.separator == " " and table.width < 2
        return self._table(known, WHOLE) if has_split_name or is_one_column else table

    def _report(self, table: Table, columns: Mapping[str, int], is_joined: bool = False) -> None:
        """Check the columns' text, and log them once, though the proof reads the table again."""
        for column in columns.values():
            for (number, _), cell in zip(table.head, table.cells(column), strict=True):
                check_text(self._path, number, cell)
        reading = table.reading(columns) + (", the name as FID_IID" if is_joined else "")
        if reading != self._reported:
            readings.info(reading)
        self._reported = reading


class NameList(_NameTable, Listing):
    """Some of a cohort's individuals."""

    def among(self, names: Sequence[str]) -> list[str]:
        table = self._list(known := Spellings(names))
        if not table.head:
            raise InputError(f"{self._path}: the list of individuals is empty")
        found = _name_column(table, known)
        if not any(found.listed):
            table.refuse(f"{table.place(found.column)} has no names")
        if found.column:
            list(table.rows(found.column + 1))
        self._report(table, {"name": found.column}, found.is_joined)
        return [name for name in found.listed if name]


class NewNames(_NameTable):
    """A name for each individual in order, or pairs of an old name and a new one."""

    _ADVICE = "`old` and `new`, or for a list in the cohort's order `sample`,"
    _given: tuple[str, ...] | None = None

    def replacing(self, names: Sequence[str]) -> tuple[str, ...]:
        if names is not self._given:  # A cohort that is already renamed must not be swapped back.
            table = self._list(known := Spellings(names))
            old = self._old_column(table, known)
            self._given = (
                self._in_order(table, known) if old is None else self._paired(table, old, names)
            )
        return self._given

    def _old_column(self, table: Table, known: Spellings) -> _Names | None:
        if table.width - table.has_index < 2 and not (table.has_index and table.named("new")):
            return None
        columns = table.named("old") or [
            at for at in range(table.width) if table.role(at) in (None, "name")
        ]
        found = [_names(table, known, column) for column in columns]
        found = [names for names in found if names.found]
        if table.has_index and (len(found) > 1 or not table.named("new")):
            found = [names for names in found if names.column]
        if not found and table.named("old"):
            raise InputError(f"{self._path}: none of its old names is an individual's")
        if found and (table.header or table.width > 2):
            table.only("old names", [names.column for names in found])
        return found[0] if found else None

    def _paired(self, table: Table, old: _Names, names: Sequence[str]) -> tuple[str, ...]:
        others = [at for at in table.named("name") if at != old.column] or [
            at for at in table.unnamed() if at != old.column and not _is_sex(table, at)
        ]
        if len(new := table.named("new") or others) != 1 or (table.width > 2 and not table.header):
            table.refuse("it has the old names, but no one column of new names")
        pairs: dict[str, str] = {}
        rows = table.rows(max(old.column, *new) + 1)
        for (number, _), before, after in zip(rows, old.listed, table.values(*new), strict=True):
            if not after:
                table.fail(number, f"{before!r} has no new name")
            if pairs.setdefault(before, after) != after:
                table.fail(number, f"{before!r} has two new names")
        self._report(table, {"old name": old.column, "new name": new[0]})
        present = set(names)
        if unknown := [name for name in pairs if name not in present]:
            warn(f"{self._path} renames individuals that the input lacks: {abridged(unknown, 4)}")
        return tuple(pairs.get(name, name) for name in names)

    def _in_order(self, table: Table, known: Spellings) -> tuple[str, ...]:
        columns = table.named("new") or table.named("name") or table.distinct(table.unnamed())
        has_spaces = table.separator == " " or all(", " in text for _, text in self._lines)
        if _is_fam(table):
            columns = [1]
        elif not table.header and table.width == 3 and set(table.values(1)) <= set("MFU"):
            columns = [0]  # an `.ind`
        elif not table.header and len(columns) > 1 and has_spaces:
            table, columns = self._table(known, WHOLE), [0]
        if not table.head:
            return ()
        if len(columns) != 1:
            table.refuse("it has neither the old names nor one list of new ones")
        self._report(table, {"new names, in order,": columns[0]})
        return tuple(table.values(columns[0]))


def _population_columns(table: Table, names: _Names) -> list[int]:
    """The columns that could be the population, where no heading says."""

    def has_labels(column: int) -> bool:
        values = table.values(column)
        is_measure = table.width > 2 and all(map(_MEASURE.fullmatch, values))
        return not (is_measure or values == table.values(names.column) or _is_sex(table, column))

    def has_families(column: int) -> bool:
        """Whether family ids are labels, and not the filler that PLINK needs there."""
        values = set(table.values(column))
        is_count = all(map(str.isdigit, values)) and table.all_differ(column)
        return has_labels(column) and values != {"0"} and not is_count

    def has_codes(column: int) -> bool:
        return set(table.values(column)) <= _SEX_CODES

    if _is_fam(table):
        fits = {0: has_families(0), 5: has_labels(5) and not has_codes(5)}
    elif not table.header and table.width == 3 and names.column == 1 and has_labels(2):
        # PLINK's clusters follow the family and the name, but so can its codes for sex.
        fits = {0: has_families(0) and has_codes(2), 2: True}
    else:  # two columns, an `.ind` or a `.psam`
        labels = table.distinct(filter(has_labels, table.unnamed()))
        return labels or list(filter(has_families, table.named("family")))
    return [column for column, does_fit in fits.items() if does_fit]


class PopulationTable(_NameTable):
    """Each name's population, from a file or a mapping."""

    _ADVICE = "`sample` and `population`"

    def __init__(self, given: PathLike | Mapping[str, str]) -> None:
        self._given = given
        if not isinstance(given, Mapping):
            super().__init__(given)

    def of(self, names: Sequence[str]) -> dict[str, str]:
        known, given = Spellings(names), self._given
        if isinstance(given, Mapping):
            meant = {name: known.meant(name) for name in given}
            found = {to: given.get(to, given[name]) for name, to in meant.items()}
        else:
            table = self._table(known)
            found = self._read(table, known) if table.head else {}
        if found.keys().isdisjoint(names):
            raise InputError(
                "populations names none of the individuals: it has "
                f"{abridged(found, 3) or 'none'}, and they are {abridged(names, 3) or 'unnamed'}"
            )
        return found

    def _read(self, table: Table, known: Spellings) -> dict[str, str]:
        names = _name_column(table, known)
        if not names.found:
            return dict.fromkeys(names.listed, "")
        if not table.header and names.listed[0] not in known:
            del table.head[0], names.listed[0]  # It may be a header, which would hide a sex column.
        column = table.only(
            "population", table.named("population") or _population_columns(table, names)
        )
        found: dict[str, str] = {}
        rows, groups = table.rows(max(names.column, column) + 1), table.values(column)
        for (number, _), name, group in zip(rows, names.listed, groups, strict=True):
            if name and found.setdefault(name, group) != group:
                table.fail(number, f"{name!r} is in two populations")
        self._report(table, {"name": names.column, "population": column}, names.is_joined)
        return {name: group for name, group in found.items() if group}
