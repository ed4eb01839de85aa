"""The one reader of lists and delimited tables.

It finds the cells and the header. Each use says what its headings and its values look like, and
settles the columns that no heading names.
"""

import csv
import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from itertools import chain, islice
from typing import NoReturn

from ...core.display import printable
from ...core.errors import FileFormatError
from ...core.individuals import BLANKS
from ...core.paths import PathLike
from ..files import decoded, reading
from .bgzf import check_end

Line = tuple[int, str]
Row = tuple[int, list[str]]
#: The spellings of each role's heading, in groups from the one that says most to the least.
Headings = Mapping[str, Sequence[str]]

#: As a separator, it leaves each line whole.
WHOLE = "\x1f"
_MOST_TITLES = 5
_NO_CELL = BLANKS + ",;\x1a"
#: A spreadsheet's `#N/A` or `#REF!` is a damaged row, which must not be passed over.
_REMARK = re.compile(
    r"\W?#(?!N/A|[A-Z/0]+[!?])|```|\W?sep=|track .*=|browser (position|hide|pack|dense|full) "
)
#: What R and pandas call the columns that have no names.
_NUMBERED = re.compile(r",?(0,1(,\d+)*|V1(,V\d+)*|X1(,X\d+)+)")


def read_lines(path: PathLike) -> Iterator[Line]:
    """The lines that are not blank, with their numbers.

    Bytes that are not UTF-8 do no harm in a column that goes unread, so they are kept, escaped,
    for `check_text` to refuse in the cells that are used.
    """
    check_end(path)
    number, unended = 0, ""
    with reading(path, unzip=True) as file:
        for text in chain(decoded(file, 1 << 20), ["\n"]):
            *lines, unended = (unended + text).split("\n")
            for line in lines:
                number += 1
                if "\0" in line:
                    raise FileFormatError(f"{path}, line {number}: not text; save it as UTF-8")
                if line.strip(_NO_CELL):
                    yield number, line


def check_text(path: PathLike, number: int, cell: str) -> str:
    if not cell.isascii() and re.search("[\udc80-\udcff]", cell):
        raise FileFormatError(f"{path}, line {number}: not text; save it as UTF-8")
    return cell


def _separator(line: str) -> str:
    """A comma or a semicolon in one word of many, as in a list of ALTs, separates nothing."""
    bare = re.sub(r'"[^"]*"', "x", line).strip(" ")
    if "\t" not in bare and re.match(r"[^ ,;]+ +\d+ +[^ ,;]", bare):
        return " "
    return next((mark for mark in "\t;," if mark in bare), " ")


def _word(heading: str) -> str:
    """A heading without its case, its punctuation, or bcftools' number, as in `[2]POS`."""
    return re.sub(r"\[\d+\]|[\W_]", "", heading.lower())


def _extent(cells: list[str]) -> int:
    """The number of cells up to the last that is not blank."""
    return max((at + 1 for at, cell in enumerate(cells) if cell.strip(BLANKS)), default=0)


def _is_lined_up(rows: list[Row]) -> bool:
    """Whether every row has as many values, but with other runs of empty cells between them."""
    places = {tuple(at for at, cell in enumerate(cells) if at and cell) for _, cells in rows}
    return len(places) > 1 and len(set(map(len, places))) == 1


def _closed_up(row: Row) -> Row:
    number, (first, *rest) = row
    return number, [first, *filter(None, rest)]


class Table:
    """A table's header and rows. Only the first `head` rows are held, and looked at for content.

    A line with a cell that `is_value` is data, whatever else it looks like. `advice` has the
    headings that would settle a table that is refused.
    """

    def __init__(
        self,
        path: PathLike,
        lines: Iterable[Line],
        headings: Headings,
        is_value: Callable[[str], bool],
        advice: str,
        *,
        head: int | None = None,
        separator: str | None = None,
    ) -> None:
        self.path, self._headings, self._is_value, self._advice = path, headings, is_value, advice
        self._role = {w: role for role in headings for w in " ".join(headings[role]).split()}
        self.head, self.header, self.separator = list[Row](), list[str](), ""
        lines = iter(lines)
        remark, top = None, []
        for line in lines:
            if not self._is_remark(line[1]):
                top = self._without_titles([line, *islice(lines, _MOST_TITLES)])
                break
            remark = line
        self.first_line = top[0] if top else (1, "")
        self.separator = separator or _separator(self.first_line[1])
        kept = (line for line in chain(top, lines) if not self._is_remark(line[1]))
        rows = ((line[0], self._split(line, self.separator)) for line in kept)
        self._rest: Iterator[Row] = (row for row in rows if any(row[1]))
        self.head = list(islice(self._rest, head))
        self._has_runs = self.separator == " "
        if self.separator == "\t" and _is_lined_up(self.head):
            if len({len(cells) for _, cells in self.head}) == 1:
                cause = "two tabs in a row may enclose an empty cell, or only line up the columns"
                self.fail(self.head[0][0], f"{cause}. Put one tab between two values")
            self.head, self._rest = list(map(_closed_up, self.head)), map(_closed_up, self._rest)
            self._has_runs = True
        if self.head and self._is_header(self.head[0][1]):
            self.take_header()
        elif self.head and remark:
            self._take_commented_header(remark)
        self.width = max(map(_extent, [self.header, *(cells for _, cells in self.head)]))

    def _split(self, line: Line, separator: str) -> list[str]:
        """A line's cells. They keep the blanks around them, which may be part of a name."""
        number, text = line
        if separator == " ":  # Any run of blanks is one separator.
            text = text.strip(BLANKS).replace("\t", " ")
        if '"' not in text and "\\ " not in text:  # as csv would split it, but sooner
            cells = text.split(separator)
            return list(filter(None, cells)) if separator == " " else cells
        escape = "\\" if separator == " " and "\\ " in text else None  # bcftools' space in a name
        reader = csv.reader([text], delimiter=separator, escapechar=escape, skipinitialspace=True)
        try:
            return next(reader)
        except csv.Error as error:
            self.fail(number, str(error))

    def _is_remark(self, text: str) -> bool:
        text = text.lstrip(BLANKS)
        return bool(_REMARK.match(text)) and not self._is_value(re.split(r"[\t,; ]", text)[0])

    def _roles(self, cells: list[str]) -> set[str]:
        return {self._role[word] for word in map(_word, cells) if word in self._role}

    def _without_titles(self, top: list[Line]) -> list[Line]:
        """The first lines from the header on, if those above it hold no value and are no rows."""
        for at in reversed(range(len(top))):
            separator = _separator(top[at][1])
            *above, cells = (self._split(each, separator) for each in top[: at + 1])
            if len(self._roles(cells)) >= min(_extent(cells), 2) and self._is_header(cells):
                is_row = (all(row) and _extent(row) == _extent(cells) for row in above)
                if not any(is_row) and not any(map(self._is_value, chain(*above))):
                    return top[at:]
        return top

    def _is_header(self, cells: list[str]) -> bool:
        words = [_word(cell) for cell in cells if cell.strip(BLANKS)]
        if len(words) > 1 and all(word in self._role for word in words):
            return True
        has_value = any(map(self._is_value, cells))
        if _NUMBERED.fullmatch(",".join(cells)):
            return self.separator == "," or not has_value
        has_index = not cells[0] and {bool(row[0]) for _, row in self.head[1:]} == {True}
        return (has_index or bool(self._roles(cells))) and not has_value

    def take_header(self) -> None:
        """Take the first row as the header. R's has no cell above the row names."""
        self.header = [cell.strip(BLANKS) for cell in self.head.pop(0)[1]]
        is_short = {_extent(cells) for _, cells in self.head} == {len(self.header) + 1}
        if is_short and self.all_differ(0):
            self.header.insert(0, "")

    def _take_commented_header(self, remark: Line) -> None:
        """`#CHROM POS AA` is a header, and `# population table` is not."""
        text = remark[1].lstrip(BLANKS).replace("#", "", 1)
        cells, row = self._split((remark[0], text), _separator(text)), self.head[0][1]
        is_prose = text.startswith(" ") and _separator(text) == " " and len(cells) > 1
        fits = _extent(row) <= len(cells) and _extent(cells) <= len(row)
        if fits and len(self._roles(cells)) >= (2 if is_prose else 1):
            self.first_line, self.header = remark, [cell.strip(BLANKS) for cell in cells]

    @property
    def has_index(self) -> bool:
        """Whether the first column has no name under a header, as a data frame's row index."""
        return bool(self.header) and _word(self.header[0]) in ("", "unnamed0")

    def role(self, column: int) -> str | None:
        """What the column's heading says that it is."""
        return self._role.get(_word(self.header[column])) if column < len(self.header) else None

    def named(self, role: str) -> list[int]:
        """The columns whose headings say most for a role, less those that repeat another."""
        for words in self._headings[role]:
            found = [at for at, cell in enumerate(self.header) if _word(cell) in words.split()]
            if found:
                return self.distinct(found)
        return []

    def unnamed(self) -> list[int]:
        """The columns with values whose headings say nothing."""
        columns = range(self.has_index, self.width)
        return [at for at in columns if self.role(at) is None and any(self.values(at))]

    def distinct(self, columns: Iterable[int]) -> list[int]:
        """Of columns with the same values, only the last."""
        return sorted({tuple(self.values(at)): at for at in columns}.values())

    def cells(self, column: int) -> list[str]:
        return [cells[column] if column < len(cells) else "" for _, cells in self.head]

    def values(self, column: int) -> list[str]:
        return [cell.strip(BLANKS) for cell in self.cells(column)]

    def all_differ(self, column: int) -> bool:
        return len(set(self.values(column))) == len(self.head)

    def rows(self, needed: int, *, may_lack_last: bool = False) -> Iterator[Row]:
        """Every row, once, if it has the `needed` cells and none of them can have shifted."""
        width = len(first := self.header or (self.head[0][1] if self.head else []))
        # A gap in the first line suggests tabs that were typed until the columns lined up.
        has_gap = "" in first[1 : _extent(first)]
        least = width if self._has_runs or has_gap else needed
        for number, cells in chain(self.head, self._rest):
            if may_lack_last and not has_gap and len(cells) + 1 == needed == width:
                cells = [*cells, ""]  # An editor trims the separator before an empty last cell.
            if len(cells) < least or (len(cells) > width and _extent(cells) > width):
                self.fail(number, f"it has {len(cells)} columns, but the first line has {width}")
            yield number, cells

    def fail(self, number: int, cause: str) -> NoReturn:
        raise FileFormatError(f"{self.path}, line {number}: {cause}")

    def refuse(self, cause: str) -> NoReturn:
        """For a table that has no reading, or two."""
        raise FileFormatError(
            f"{self.path}: {cause}. Its first line is '{printable(self.first_line[1][:120])}'. "
            f"Name the columns in a header, with {self._advice} above the ones to read"
        )

    def only(self, what: str, columns: Sequence[int]) -> int:
        """The one column that could hold something."""
        if not columns:
            self.refuse(f"no column looks like the {what}")
        if len(columns) > 1:
            self.refuse(f"the {what} could be in {self.places(columns)}")
        return columns[0]

    def places(self, columns: Iterable[int]) -> str:
        return " or ".join(map(self.place, columns))

    def place(self, column: int) -> str:
        heading = printable("".join(self.header[column : column + 1]))
        return f"column {column + 1} ({heading})" if heading else f"column {column + 1}"

    def reading(self, columns: Mapping[str, int | None]) -> str:
        """The line for the `readings` log."""
        parts = (f"{what} from {self.place(at)}" for what, at in columns.items() if at is not None)
        return f"{self.path}: {', '.join(parts)}"
