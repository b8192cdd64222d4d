"""Published lifetime data."""

import tomllib
from pathlib import Path
from typing import Any

import pandas as pd

from survem._errors import require_choice

__all__ = ["describe", "load", "names"]


def _folder() -> Path:
    # A wheel has the tables inside the package, and a checkout has them beside it.
    package = Path(__file__).parent
    return package / "_tables" if (package / "_tables").is_dir() else package.parent / "datasets"


def _catalogue() -> dict[str, Any]:
    return tomllib.loads((_folder() / "catalogue.toml").read_text(encoding="utf-8"))


def names() -> list[str]:
    """List the bundled tables.

    Returns
    -------
    list of str
        The names that ``load`` takes, in alphabetical order.
    """
    return sorted(_catalogue())


def load(name: str) -> pd.DataFrame:
    """Return a fresh copy of a bundled table.

    Parameters
    ----------
    name : str
        One of ``names()``.

    Returns
    -------
    DataFrame
        The table. ``describe(name)`` explains its columns.

    Examples
    --------
    >>> survem.datasets.load("aarset").shape
    (50, 1)
    """
    require_choice("data set", name, names())
    return pd.read_csv(_folder() / f"{name}.csv")


def describe(name: str) -> str:
    """Return a table's columns, units, citation and caveats, as text.

    Parameters
    ----------
    name : str
        One of ``names()``.

    Returns
    -------
    str
        The description.
    """
    require_choice("data set", name, names())
    entry = _catalogue()[name]
    columns = [f"  {column}: {meaning}" for column, meaning in entry["columns"].items()]
    caveats = [f"Caveats: {entry['caveats']}"] if "caveats" in entry else []
    return "\n".join(
        [f"{name}: {entry['about']}", "Columns:", *columns, f"Source: {entry['source']}", *caveats]
    )
