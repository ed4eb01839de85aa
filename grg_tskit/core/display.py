"""Two-column summaries, for terminals and notebooks."""

import html
from collections.abc import Iterable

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
