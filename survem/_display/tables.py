"""Tables in text, HTML and LaTeX, in which users' words stay words."""

import csv
import html
import io
import re
import textwrap
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np
from statsmodels.iolib.summary import Summary
from statsmodels.iolib.table import SimpleTable

from survem._types import Array

_WIDTH = 78
_FORMULA = re.compile(r"[\t\r]|\s*[=+\-@]")
# A lone minus stands for NaN.
_NEGATIVE = re.compile(r"-(\d+\.?\d*(e[+-]?\d+)?|inf)?")
_LATEX = str.maketrans(
    {sign: "\\" + sign for sign in "&%$#_{}"}
    | {"[": "{[}", "]": "{]}", "*": "{*}", "\n": " ", "\r": " "}
    | {
        sign: f"\\text{name}{{}}"
        for sign, name in zip(
            "\\~^<>|",
            ("backslash", "asciitilde", "asciicircum", "less", "greater", "bar"),
            strict=True,
        )
    }
)


def number(value: float, digits: int = 5) -> str:
    """Format a number to ``digits`` significant digits. NaN is shown as a dash."""
    if np.isnan(value):
        return "-"
    if value == 0 or np.isinf(value):
        return f"{value + 0.0:g}"
    power = int(f"{value:.{digits - 1}e}".partition("e")[2])
    if -4 <= power < 7:
        return f"{value:.{max(digits - 1 - power, 0)}f}"
    return f"{value:.{digits - 1}e}"


def count(value: float) -> str:
    """Show a number of units, which weights can make fractional."""
    return f"{value:.0f}" if value % 1 == 0 or value >= 1e5 else f"{value:.6g}"


def interval_headers(alpha: float) -> list[str]:
    """Name the two ends of an interval as statsmodels does."""
    return [f"[{alpha / 2:g}", f"{1 - alpha / 2:g}]"]


class TextTable(SimpleTable):
    """Rows of text. ``labels`` are the columns that name things, and are aligned left."""

    def __init__(
        self,
        rows: Iterable[Sequence[str]],
        headers: Sequence[str] | None = None,
        title: str = "",
        labels: Sequence[int] = (0,),
    ) -> None:
        self.body = [list(row) for row in rows]
        self.head = [list(headers)] if headers else []
        self.labels = labels
        super().__init__(self.head + self.body, title=title)

    def __str__(self) -> str:
        return self.as_text()

    @property
    def widths(self) -> Array:
        """The least width of each column, with the gap before it."""
        widths = np.max([[len(cell) for cell in row] for row in self.head + self.body], axis=0)
        return widths + 2 * (np.arange(len(widths)) > 0)

    def as_text(self, width: int = _WIDTH, **_: Any) -> str:
        widths = self.widths
        growing = [i for i in range(len(widths)) if i not in self.labels]
        halves = len(self.labels) > 1
        for _step in range(width - widths.sum()):
            widths[min(growing, key=lambda i: widths[i] + halves * widths[i - 1])] += 1
        width = int(widths.sum())

        def line(row: Sequence[str]) -> str:
            cells = enumerate(zip(row, widths, strict=True))
            return "".join(
                ("  " * (i > 0) + cell).ljust(size) if i in self.labels else cell.rjust(size)
                for i, (cell, size) in cells
            ).rstrip()

        title = [self.title.center(width).rstrip()] if self.title else []
        head = [line(self.head[0]), "-" * width] if self.head else []
        return "\n".join([*title, "=" * width, *head, *map(line, self.body), "=" * width])

    def as_html(self, **_: Any) -> str:
        def line(row: Sequence[str], header: bool) -> str:
            tags = ["th" if header or i in self.labels else "td" for i in range(len(row))]
            return (
                "<tr>"
                + "".join(
                    f"<{tag}>{_html(cell)}</{tag}>" for tag, cell in zip(tags, row, strict=True)
                )
                + "</tr>"
            )

        caption = [f"<caption>{_html(self.title)}</caption>"] if self.title else []
        lines = [line(row, True) for row in self.head] + [line(row, False) for row in self.body]
        return "\n".join(['<table class="simpletable">', *caption, *lines, "</table>"])

    def as_latex_tabular(self, center: bool = True, **_: Any) -> str:
        def line(row: Sequence[str]) -> str:
            return " & ".join(cell.translate(_LATEX) for cell in row) + r" \\"

        aligns = "".join("l" if i in self.labels else "r" for i in range(len(self.widths)))
        title = (
            [rf"\multicolumn{{{len(aligns)}}}{{c}}{{{self.title.translate(_LATEX)}}} \\"]
            if self.title
            else []
        )
        head = [line(self.head[0]), r"\hline"] if self.head else []
        lines = [
            rf"\begin{{tabular}}{{{aligns}}}",
            *title,
            r"\hline",
            *head,
            *map(line, self.body),
            r"\hline",
            r"\end{tabular}",
        ]
        return "\n".join([r"\begin{center}", *lines, r"\end{center}"] if center else lines)

    def as_csv(self, **_: Any) -> str:
        return "".join(map(_csv_line, self.head + self.body))


def _csv_line(row: Sequence[str]) -> str:
    """Write a row, with an apostrophe before whatever a spreadsheet would run as a formula."""
    cells = [
        f"'{cell}" if _FORMULA.match(cell) and not _NEGATIVE.fullmatch(cell) else cell
        for cell in row
    ]
    text = io.StringIO()
    # The writer quotes a carriage return only if that is part of its line ending.
    csv.writer(text, lineterminator="\r\n").writerow(cells)
    return text.getvalue().removesuffix("\r\n") + "\n"


def _html(text: str) -> str:
    # Notebooks would read two dollar signs as mathematics, unless they are in separate elements.
    return html.escape(text).replace("$", "<span>$</span>")


def facts_table(
    title: str, left: Sequence[tuple[str, str]], right: Sequence[tuple[str, str]]
) -> TextTable:
    """Set two lists of named facts side by side."""
    size = max(len(left), len(right))
    sides = [
        [(f"{name}:", value) for name, value in side] + [("", "")] * (size - len(side))
        for side in (left, right)
    ]
    return TextTable(
        [(*one, *other) for one, other in zip(*sides, strict=True)], title=title, labels=(0, 2)
    )


class PrintsAsSummary:
    """A result that shows as its ``summary()``, in a terminal and in a notebook."""

    summary: Callable[..., "Report"]

    def __repr__(self) -> str:
        return self.summary().as_text()

    def _repr_html_(self) -> str:
        return self.summary().as_html()


class Report(Summary):
    """statsmodels' ``Summary``, made of our tables and of notes."""

    def __init__(self, tables: Sequence[TextTable], notes: Sequence[str]) -> None:
        super().__init__()
        self.tables = list(tables)
        self.extra_txt = "\n".join(notes) or None

    @property
    def _notes(self) -> list[str]:
        return self.extra_txt.split("\n") if self.extra_txt else []

    def __repr__(self) -> str:
        return self.as_text()

    def as_text(self) -> str:
        width = max(_WIDTH, *(int(table.widths.sum()) for table in self.tables))
        texts = [table.as_text(width) for table in self.tables]
        lines = [text.rpartition("\n")[0] for text in texts[:-1]] + texts[-1:]
        notes = [
            textwrap.fill(
                note, width, subsequent_indent="  ", break_on_hyphens=False, break_long_words=False
            )
            for note in self._notes
        ]
        return "\n".join(lines + notes)

    def as_html(self) -> str:
        return "\n".join(
            [table.as_html() for table in self.tables]
            + [f"<p>{_html(note)}</p>" for note in self._notes]
        )

    def as_csv(self) -> str:
        notes = "".join(_csv_line([note]) for note in self._notes)
        return "\n".join([table.as_csv() for table in self.tables] + [notes] * bool(notes))

    def as_latex(self) -> str:
        return "\n\n".join(
            [table.as_latex_tabular() for table in self.tables]
            + [note.translate(_LATEX) for note in self._notes]
        )
