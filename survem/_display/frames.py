"""statsmodels' ``summary2``, whose tables are frames, shown so that users' words stay words."""

from typing import Any

import pandas as pd
from statsmodels.iolib.summary2 import Summary

from survem._display.tables import Report, TextTable, number


class FrameReport(Summary):
    """A summary that users can add frames and text to, as they can to statsmodels' own."""

    def _report(self) -> Report:
        titles = [self.title or ""] + [""] * len(self.tables)
        tables = [
            _table(frame, settings, title)
            for frame, settings, title in zip(self.tables, self.settings, titles, strict=False)
        ]
        return Report(tables, self.extra_txt)

    def __repr__(self) -> str:
        return self.as_text()

    def as_text(self) -> str:
        return self._report().as_text()

    def as_html(self) -> str:
        return self._report().as_html()

    def as_csv(self) -> str:
        return self._report().as_csv()

    def as_latex(self, label: str = "") -> str:
        return self._report().as_latex() + (f"\n\\label{{{label}}}" if label else "")


def _table(frame: pd.DataFrame, settings: dict[str, Any], title: str) -> TextTable:
    def shown(value: object) -> str:
        if not isinstance(value, float):
            return str(value)
        return settings["float_format"] % value if settings["float_format"] else number(value)

    rows = [list(map(shown, row)) for row in frame.itertuples(index=False, name=None)]
    headers = list(map(str, frame.columns))
    if settings["index"]:
        rows = [[str(label), *row] for label, row in zip(frame.index, rows, strict=True)]
        headers = ["", *headers]
    # A table without an index holds pairs of a name and its value.
    labels = (0,) if settings["index"] else range(0, len(headers) - 1, 2)
    return TextTable(rows, headers if settings["header"] else None, title, labels)
