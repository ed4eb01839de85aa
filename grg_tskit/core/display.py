"""What is shown to people: summaries for terminals and notebooks, a log of phases, and bars."""

import contextlib
import html
import logging
import time
from collections.abc import Callable, Iterable, Iterator

Rows = list[tuple[str, object]]


def printable(text: str) -> str:
    """Spell out control characters, so that a name cannot break a line or steer a terminal."""
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in text)


def abridged(items: Iterable[object], most: int = 8) -> str:
    """List the first few items and count the rest."""
    listed = list(items)
    text = ", ".join(printable(str(item)) for item in listed[:most])
    return text if len(listed) <= most else f"{text} and {len(listed) - most:,} more"


def left_out_rows(counts: dict[str, int]) -> Rows:
    """The row that tells of a cohort's lines that were left out, if there are any."""
    causes = ", ".join(f"{count:,} {cause.replace('_', ' ')}" for cause, count in counts.items())
    return [("Lines left out", causes)] if causes else []


def _cell(value: object) -> str:
    if isinstance(value, bool):
        return "yes" if value else "no"
    return f"{value:,}" if isinstance(value, int) else printable(str(value))


class Summarised:
    """Gives a class `str` and a notebook view, from the title and rows of `_summary`."""

    __slots__ = ()

    def _summary(self) -> tuple[str, Rows]:
        raise NotImplementedError

    def __str__(self) -> str:
        title, rows = self._summary()
        width = max(len(label) for label, _ in rows)
        return "\n".join([title, *(f"  {label:<{width}}  {_cell(value)}" for label, value in rows)])

    def __repr__(self) -> str:
        title, rows = self._summary()
        cells = "; ".join(f"{label} {_cell(value)}" for label, value in rows[:4])
        return f"<{title}: {cells}>"

    def _repr_html_(self) -> str:
        title, rows = self._summary()
        left = 'style="text-align:left"'
        body = "".join(
            f"<tr><td {left}>{html.escape(label)}</td><td>{html.escape(_cell(value))}</td></tr>"
            for label, value in rows
        )
        head = f'<tr><th colspan="2" {left}>{html.escape(title)}</th></tr>'
        # The classes stop MathJax from typesetting dollar signs in names.
        return (
            '<table class="tex2jax_ignore mathjax_ignore">'
            f"<thead>{head}</thead><tbody>{body}</tbody></table>"
        )


logger = logging.getLogger("grg_tskit")
#: The command always shows this one's messages.
notices = logging.getLogger("grg_tskit.notices")
#: One line for each side table, which says which of its columns were read.
readings = logging.getLogger("grg_tskit.readings")


@contextlib.contextmanager
def logged(phase: str) -> Iterator[None]:
    start = time.perf_counter()
    yield
    logger.info("%s: %.2f s", phase, time.perf_counter() - start)


@contextlib.contextmanager
def progress_bar(
    shown: bool, label: str, total: int | None = 1, unit: str | None = None
) -> Iterator[Callable[[float], object]]:
    """Yield a function that advances the bar by some units, or else by a share of the whole."""
    if not shown:  # tqdm takes a while to import.
        yield lambda done: None
        return
    from tqdm.auto import tqdm

    layout = None if unit else "{l_bar}{bar}| [{elapsed}<{remaining}]"
    with tqdm(desc=label, total=total, unit=f" {unit}", bar_format=layout, leave=False) as bar:
        yield bar.update
