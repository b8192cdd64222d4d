"""Reading a status column: booleans, 0 and 1, or words whose meaning is plain."""

import re

import numpy as np
import pandas as pd

from survem._errors import listing, warn
from survem._formula.columns import Column, is_categorical, is_plain, tidy, without_levels
from survem._types import Array

_FAILED = {
    "failed",
    "failure",
    "fail",
    "dead",
    "died",
    "death",
    "event",
    "yes",
    "y",
    "true",
    "t",
    "1",
}
RUNNING_WORDS = {
    *("censored", "suspension", "suspended", "running", "alive", "survived", "right censored"),
    *("no", "n", "false", "s", "c", "0"),
}
_NAMES_THE_OPPOSITE = re.compile(
    r"(is_?)?(censored|suspended|alive|survived|running)", re.IGNORECASE
)


def read_status(column: Column) -> tuple[Array, str | None]:
    """Return 1 for a failure, 0 for a survivor and NaN for an empty cell.

    For words, the second value says how they were read.
    """
    series = (
        column.values if is_plain(column.values, "fiub") else without_levels(tidy(column.values))
    )
    if is_categorical(series):
        status, reading = _read_words(column, series)
    elif is_plain(series, "fiub"):
        status, reading = np.asarray(series, float), None
        _check_codes(column, status)
    else:
        column.refuse(series.notna().to_numpy(), "holds times, not a status", _fix(column, "..."))
    if _NAMES_THE_OPPOSITE.fullmatch(column.name) and (
        reading is None or re.search("'(yes|y|true|t)'", reading)
    ):
        warn(
            f"In the status column {column.name!r}, 1 or True is read as a failure, though its "
            f'name suggests the opposite. If it marks survivors, use status="{column.name} == 0".'
        )
    return status, reading


def _fix(column: Column, value: object) -> str:
    name = column.name if column.name.isidentifier() else f"Q({column.name!r})"
    return f'Say which value is a failure, as in status="{name} == {value}".'


def _check_codes(column: Column, status: Array) -> None:
    if ((status == 0) | (status == 1)).all():
        return
    codes = np.unique(status[~np.isnan(status)])
    other = ~np.isin(status, (0, 1)) & ~np.isnan(status)
    if other.any():
        shown = listing(int(code) if code % 1 == 0 else code for code in codes)
        column.refuse(other, f"is coded {shown}, not 0 and 1", _fix(column, f"{codes[-1]:g}"))


def _read_words(column: Column, series: pd.Series) -> tuple[Array, str | None]:
    spelt, codes = list(series.cat.categories), series.cat.codes.to_numpy()
    words = [" ".join(re.split(r"[\s_-]+", str(word).lower())) for word in spelt]
    distinct = sorted(set(words))
    meanings = {
        word: 1.0 if word in _FAILED else 0.0 if word in RUNNING_WORDS else np.nan
        for word in distinct
    }
    if "f" in meanings and len(distinct) == 2:
        # F is "false" beside T, and "failed" beside S or C.
        partner = next(word for word in distinct if word != "f")
        meanings["f"] = {"t": 0.0, "true": 0.0, "s": 1.0, "c": 1.0}.get(partner, np.nan)
    status = np.array([*(meanings[word] for word in words), np.nan])[codes]
    unclear = np.isnan(status) & (codes >= 0)
    example = repr(
        next((spelt[i] for i, word in enumerate(words) if word in _FAILED | {"f"}), spelt[0])
    )
    if distinct == ["f"]:
        column.refuse(
            unclear, "holds only 'F', which can mean failed or false", _fix(column, example)
        )
    if unclear.any():
        column.refuse(
            unclear, f"holds {listing(spelt)}, whose meaning is not plain", _fix(column, example)
        )
    if len(distinct) > 2:
        rarest = min(
            distinct, key=lambda word: np.isin(codes, np.flatnonzero(np.array(words) == word)).sum()
        )
        rows = np.isin(codes, np.flatnonzero(np.array(words) == rarest))
        column.refuse(
            rows,
            f"has {len(distinct)} values ({listing(distinct)}), not two",
            _fix(column, example),
        )
    if not isinstance(spelt[0], str):
        return status, None
    ordered = sorted(distinct, key=lambda word: -meanings[word])
    return status, ", ".join(
        f"{word!r} = {'failed' if meanings[word] else 'censored'}" for word in ordered
    )
