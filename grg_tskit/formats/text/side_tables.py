"""The one reader of lists and delimited tables, as people and programs save them.

It finds the cells and the header. Each use says what its headings and its values look like, and
settles the columns that no heading names.
"""

import csv
import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from itertools import chain, islice, takewhile
from typing import NoReturn

from ...core.display import printable
from ...core.errors import FileFormatError
from ...core.individuals import BLANKS
from ...core.labels import to_text
from ...core.paths import PathLike
from .chunks import map_chunks

Line = tuple[int, str]
Row = tuple[int, list[str]]
#: The spellings of each role's heading, in groups from the one that says most to the least.
Headings = Mapping[str, Sequence[str]]

#: As a separator, it leaves each line whole.
WHOLE = "\n"
_MOST_TITLES = 5
_NO_CELL = BLANKS + ",;"
#: A spreadsheet's `#N/A` or `#REF!` is a damaged row, which must not be passed over.
_REMARK = re.compile(
    r"\W?#(?!N/A|[A-Z/0]+[!?])|```|track .*=|browser (position|hide|pack|dense|full) "
)
#: What R and pandas call the columns that have no names.
_NUMBERED = re.compile(r",?(0,1(,\d+)*|V1(,V\d+)*|X1(,X\d+)+)")


def _not_text(path: PathLike, number: int) -> FileFormatError:
    return FileFormatError(f"{path}, line {number}: not text; save it as UTF-8")


def read_lines(path: PathLike) -> Iterator[Line]:
    """The lines that are not blank, with their numbers.

    Bytes that are not UTF-8 do no harm in a column that goes unread, so they are kept, escaped,
    for `check_text` to refuse in the cells that are used.
    """
    texts = map_chunks(lambda chunk: to_text(chunk.text()).removesuffix("\n"), path, 1 << 20, 1)
    for number, text in enumerate(chain.from_iterable(text.split("\n") for text in texts), 1):
        if "\0" in text:
            raise _not_text(path, number)
        if text.strip(_NO_CELL):
            yield number, text.rstrip("\r")


def check_text(path: PathLike, number: int, cell: str) -> str:
    if not cell.isascii() and re.search("[\udc80-\udcff]", cell):
        raise _not_text(path, number)
    return cell


def _separator(line: str) -> str:
    """A comma or a semicolon in one word of many, as in a list of ALTs, separates nothing."""
    bare = re.sub(r'"[^"]*"', "x", line).strip(" ")
    if "\t" not in bare and re.match(r"[^ ,;]+ +\d+ +[^ ,;]", bare):
        return " "
    return next((mark for mark in "\t;," if mark in bare), " ")


def _split(line: str, separator: str) -> list[str]:
    """Cells keep the blanks around them, which may be part of a name."""
    if separator == WHOLE:
        quoted = re.fullmatch(r'"((?:[^"]|"")*)"', line.strip(BLANKS))
        return [quoted[1].replace('""', '"') if quoted else line]
    if separator == " ":
        line = line.strip(BLANKS).replace("\t", " ")
        line = line if " " in line else line.replace("\xa0", " ")
    if '"' in line:
        return next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    if separator != " ":
        return line.split(separator)
    # bcftools escapes the spaces in a name.
    return [word.replace("\0", " ") for word in line.replace("\\ ", "\0").split(" ") if word]


def _word(heading: str) -> str:
    """bcftools numbers its headings, as in `[2]POS`."""
    return re.sub(r"\[\d+\]|[\W_]", "", heading.lower())


def _filled(cells: list[str]) -> list[str]:
    return [cell for cell in cells if cell.strip(BLANKS)]


def _extent(cells: list[str]) -> int:
    return max((at + 1 for at, cell in enumerate(cells) if cell.strip(BLANKS)), default=0)


class Table:
    """A table's header and rows. Only the first `head` rows are held, and looked at for content.

    A line with a cell that `is_value` is data, whatever else it looks like.
    """

    def __init__(
        self,
        path: PathLike,
        lines: Iterable[Line],
        headings: Headings,
        is_value: Callable[[str], bool],
        *,
        head: int | None = None,
        separator: str | None = None,
    ) -> None:
        self.path, self._headings, self._is_value = path, headings, is_value
        self._role = {w: role for role in headings for w in " ".join(headings[role]).split()}
        self._rest, self.head, self.separator = iter(lines), list[Row](), ""
        remark, top, stated = self._start()
        self.first_line = top[0] if top else (1, "")
        self.separator = separator or stated or _separator(self.first_line[1])
        self._is_lined_up, self._rest = False, chain(top, self._rest)
        self.head = list(islice(self._rows(), head))
        self._close_gaps()
        self.header: list[str] = []
        if self.head and self._is_header(self.head[0][1]):
            self.take_header()
        elif self.head and remark:
            self._take_remark(remark)
        self.width = max(map(_extent, [self.header, *(cells for _, cells in self.head)]))

    def _roles(self, cells: list[str]) -> set[str]:
        return {self._role[word] for word in map(_word, cells) if word in self._role}

    def _is_remark(self, text: str) -> bool:
        text = text.lstrip(BLANKS)
        return bool(_REMARK.match(text)) and not self._is_value(re.split(r"[\t,; ]", text)[0])

    def _cells(self, line: Line, separator: str) -> list[str]:
        try:
            cells = _split(line[1], separator)
        except csv.Error as error:
            self.fail(line[0], str(error))
        if "#" in line[1]:
            cells[1:] = takewhile(lambda cell: cell.split()[:1] != ["#"], cells[1:])
        return cells

    def _start(self) -> tuple[Line | None, list[Line], str | None]:
        """The last remark above the table, its first lines, and a separator that Excel states."""
        remark, stated, top = None, None, []
        for line in self._rest:
            if found := re.fullmatch(r'"?sep=(.)"?', line[1]):
                stated = found[1]
            elif not self._is_remark(line[1]):
                top = [line, *islice(self._rest, _MOST_TITLES)]
                break
            else:
                remark = line
        for at, line in enumerate(top):
            cells = self._cells(line, stated or _separator(line[1]))
            if len(self._roles(cells)) > 1 and self._is_header(cells):
                above = [self._cells(title, _separator(line[1])) for title in top[:at]]
                if not any(map(self._is_value, chain(*above))) and all(
                    len(_filled(title)) != len(_filled(cells)) for title in above
                ):
                    return remark, top[at:], stated
        return remark, top, stated

    def _rows(self) -> Iterator[Row]:
        for line in self._rest:
            if not self._is_remark(line[1]):
                cells = self._cells(line, self.separator)
                if any(cells):
                    yield line[0], _filled(cells) if self._is_lined_up else cells

    def _close_gaps(self) -> None:
        """Where tabs were typed until the columns lined up, a run of them is one."""
        rows = [cells for _, cells in self.head]
        is_ragged = len(set(map(len, rows))) > 1 and len(set(map(_extent, rows))) > 1
        if self.separator == "\t" and is_ragged and len({len(_filled(row)) for row in rows}) == 1:
            self._is_lined_up = True
            self.head = [(number, _filled(cells)) for number, cells in self.head]

    def _is_header(self, cells: list[str]) -> bool:
        words = [_word(cell) for cell in _filled(cells)]
        if len(words) > 1 and all(word in self._role for word in words):
            return True
        numbered = _NUMBERED.fullmatch(",".join(cells))
        if numbered and (self.separator == "," or not any(map(self._is_value, cells))):
            return True
        has_index = not cells[0] and {bool(row[0]) for _, row in self.head[1:]} == {True}
        return (has_index or bool(self._roles(cells))) and not any(map(self._is_value, cells))

    def take_header(self) -> None:
        """Take the first row as the header. R's has no cell above the row names."""
        self.header = [cell.strip(BLANKS) for cell in self.head.pop(0)[1]]
        rows = [cells for _, cells in self.head]
        is_short = {len(cells) for cells in rows} == {len(self.header) + 1}
        if is_short and any(row[-1] for row in rows) and len({r[0] for r in rows}) == len(rows):
            self.header.insert(0, "")

    def _take_remark(self, remark: Line) -> None:
        """`#CHROM POS AA` is a header, and `# population table` is not."""
        text = remark[1].lstrip(BLANKS).replace("#", "", 1)
        cells = self._cells((remark[0], text.lstrip(" ")), self.separator)
        if len(_filled(cells)) < _extent(self.head[0][1]):
            cells = self._cells((remark[0], text), _separator(text))
        is_prose = text.startswith(" ") and self.separator == " " and len(cells) > 1
        fits = _extent(self.head[0][1]) <= len(cells) and _extent(cells) <= len(self.head[0][1])
        if fits and len(self._roles(cells)) > is_prose:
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

    def rows(self, needed: int, *, may_lack_last: bool = False) -> Iterator[Row]:
        """Every row, once, if it has the `needed` cells and none of them can have shifted."""
        width = len(self.header or (self.head[0][1] if self.head else ()))
        least = width if self.separator == " " else needed
        for number, cells in chain(self.head, self._rows()):
            if may_lack_last and len(cells) + 1 == needed == width:
                cells = [*cells, ""]  # An editor trims the separator before an empty last cell.
            if len(cells) < least or (len(cells) > width and _filled(cells[width:])):
                self.fail(number, f"it has {len(cells)} columns, but the first line has {width}")
            yield number, cells

    def fail(self, number: int, cause: str) -> NoReturn:
        raise FileFormatError(f"{self.path}, line {number}: {cause}")

    def refuse(self, cause: str, header: str) -> NoReturn:
        """For a table that has no reading, or two. `header` has the words that would settle it."""
        shown = printable(self.first_line[1][:120])
        raise FileFormatError(
            f"{self.path}: {cause}. Its first line is '{shown}'. Name the columns in a header, "
            f"with {header} above the ones to read"
        )

    def place(self, column: int) -> str:
        heading = printable("".join(self.header[column : column + 1]))
        return f"column {column + 1}" + f" ({heading})" * bool(heading)

    def places(self, columns: Iterable[int]) -> str:
        return " or ".join(map(self.place, columns))

    def reading(self, columns: Mapping[str, int | None]) -> str:
        """The line for the `readings` log."""
        parts = (f"{what} from {self.place(at)}" for what, at in columns.items() if at is not None)
        return f"{self.path}: {', '.join(parts)}"
