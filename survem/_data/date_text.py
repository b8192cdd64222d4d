"""Dates and calendar periods that are written as text, with every way to read them.

A text such as "01/02/2025" has a shape, here two short numbers and a year, and each shape allows
some orders of its fields, here day-month-year and month-day-year. Texts of one shape are assumed to
share one order. Nothing is guessed: the caller gets every order that fits all the texts, and
refuses them if the choice matters. That is why pandas' parser, which picks one, is not used.
"""

import itertools
import re
import unicodedata
from collections.abc import Iterator, Sequence
from datetime import date, timedelta
from typing import NamedTuple

#: A year ("y"), month ("m"), day ("d"), week ("w"), quarter ("q") or half-year ("h"), by letter.
Fields = dict[str, int]

# In a shape, Y is a year of four digits, n a number of one or two, and b the name of a month.
_ORDERS = {
    **{"Ynn": "ymd", "nnY": "dmy mdy", "nnn": "dmy mdy ymd"},
    **{"Ybn": "ymd", "nbY": "dmy", "bnY": "mdy", "nbn": "dmy", "bnn": "mdy"},
    **{"Yn": "ym yw", "nY": "my wy", "nn": "my ym md dm"},
    **{"Yb": "ym", "bY": "my", "bn": "my md", "nb": "ym dm", "b": "m", "Y": "y"},
    **{part: part for part in "wqh"},
    **{year + part: "y" + part for part in "wqh" for year in "Yn"},
    **{part + year: part + "y" for part in "wqh" for year in "Yn"},
}
_MONTH_NAMES = (
    "january february march april may june july august september october november december",
    "januar februar marz april mai juni juli august september oktober november dezember",
    "janvier fevrier mars avril mai juin juillet aout septembre octobre novembre decembre",
    "enero febrero marzo abril mayo junio julio agosto septiembre octubre noviembre diciembre",
)
_MONTHS = {"mrz": 3} | {
    name[:size]: number
    for names in _MONTH_NAMES
    for number, name in enumerate(names.split(), 1)
    for size in range(3, len(name) + 1)
    if name[:size] != "jui"
}
_PARTS = {"q": "q", "qtr": "q", "quarter": "q", "h": "h"} | dict.fromkeys(
    ("w", "wk", "week", "ww", "cw", "kw"), "w"
)
_FILLER = re.compile(
    r"(?<![a-z])(week (of|ending|commencing|starting)|w/[ce]|lot|batch|ship(ped)?|sold|sales"
    r"|ret(urn(s|ed)?)?|claims?|month|year|in|of|de|[fc]y|[mx]"
    r"|(mon|tues?|wed(nes)?|thu(rs?)?|fri|sat(ur)?|sun)(day)?)(?![a-z])|(?<=\d)(st|nd|rd|th)\b"
)
_CLOCK = re.compile(
    r"(.+?)[\sT,:]+(\d\d?):([0-5]\d)(?::([0-5]\d)(?:[.,](\d+))?)?\s*([AP]M)?\s*"
    r"(Z|UTC|GMT|([-+])(\d\d):?(\d\d)?)?",
    re.IGNORECASE,
)


class Period(NamedTuple):
    """A stretch of the calendar. Its length is one of the letters of ``Fields``."""

    start: date
    length: str


class Readings(NamedTuple):
    """The shape of a text, and its fields in each order that gives a real date."""

    shape: str
    by_order: dict[str, Fields]


def split_clock(text: str) -> tuple[str, int, int | None]:
    """Return a text's date, its time of day in microseconds, and any UTC offset in minutes."""
    if not (match := _CLOCK.fullmatch(text)):
        return text, 0, None
    day, hours, minutes, seconds, fraction, half, zone, sign, *offset = match.groups("")
    if int(hours) > (12 if half else 24):
        return text, 0, None
    hour = int(hours) % 12 + 12 * (half.upper() == "PM") if half else int(hours)
    clock = (hour * 3600 + int(minutes) * 60 + int(seconds or 0)) * 10**6
    ahead = (60 * int(offset[0] or 0) + int(offset[1] or 0)) * (-1 if sign == "-" else 1)
    return day, clock + int(fraction[:6].ljust(6, "0")), ahead if zone else None


def readings(text: str) -> Readings:
    """Return the ways to read a date that has no time of day. Other text has none."""
    tokens = _tokens(text)
    shape = "".join(kind for kind, _ in tokens)
    by_order = {}
    for order in _ORDERS.get(shape, "").split():
        digits = dict(zip(order, (value for _, value in tokens), strict=True))
        fields = {name: int(value) for name, value in digits.items()}
        if len(digits.get("y", "")) == 2:
            fields["y"] += 2000 if fields["y"] < 69 else 1900
        is_range = shape == "nn" and "y" not in order and "-" in text
        plausible = "d" in order or 1900 <= fields.get("y", 2000) <= 2200
        # 2020 has a leap day.
        if plausible and not is_range and len(digits.get("y", "")) != 1 and period(fields, 2020):
            by_order[order] = fields
    return Readings(shape, by_order)


def _tokens(text: str) -> list[tuple[str, str]]:
    """Split a text into fields. Return each field's letter in the shape, and its digits."""
    text = re.sub("[\u0300-\u036f]", "", unicodedata.normalize("NFKD", text)).lower()
    text = re.sub(r"^([1-4])([qh])(?=\W*\d)", r"\2\1 ", _FILLER.sub(" ", text).strip())
    text = re.sub(r"^(\d{4})(\d\d)(\d\d)?$", r"\1 \2 \3", text)
    tokens: list[tuple[str, str]] = []
    words = iter(re.findall(r"[0-9]+|[^\W\d_]+", text))
    for word in words:
        if word in _PARTS and re.fullmatch("[0-9]{1,2}", number := next(words, "")):
            tokens.append((_PARTS[word], number))
        elif word in _MONTHS:
            tokens.append(("b", str(_MONTHS[word])))
        else:
            kind = {1: "n", 2: "n", 4: "Y"}.get(len(word), "?") if word.isdecimal() else "?"
            tokens.append((kind, word))
    return tokens


def period(fields: Fields, year: int) -> Period | None:
    """Return the period that the fields name, in ``year`` if they have none, if it exists."""
    year = fields.get("y", year)
    length = next(letter for letter in "dwmqhy" if letter in fields)
    try:
        if length == "w":
            start = date.fromisocalendar(year, 1, 1) + timedelta(weeks=fields["w"] - 1)
            # Where weeks are not those of ISO 8601, any year can have a week 53, or a week 0.
            return Period(start, length) if fields["w"] <= 53 else None
        month = fields.get("m", 1) + 3 * (fields.get("q", 1) - 1) + 6 * (fields.get("h", 1) - 1)
        return Period(date(year, month, fields.get("d", 1)), length)
    except ValueError:
        return None


def consistent_orders(texts: Sequence[Readings]) -> Iterator[dict[str, str]]:
    """Yield each choice of one order for every shape under which all the texts are dates."""
    orders: dict[str, list[str]] = {}
    for shape, by_order in texts:
        orders[shape] = [order for order in orders.get(shape, by_order) if order in by_order]
    for choice in itertools.product(*orders.values()):
        yield dict(zip(orders, choice, strict=True))
