"""A posterior as ArviZ takes it, with the log-likelihood of each unit."""

import re
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from survem._errors import DataError
from survem._likelihood.likelihood import Likelihood
from survem._limits import PREDICTION_CELLS, require_at_most
from survem._types import Array

_VALUES_AT_ONCE = 32_768
_WITHOUT = "or give log_likelihood=False."


class Pointwise(NamedTuple):
    """The log-likelihood by chain, draw and unit, and the label of each unit's row."""

    values: Array
    rows: Array


def pointwise(likelihood: Likelihood, thetas: Array, labels: pd.Index) -> Pointwise:
    """Return each informative unit's log-likelihood, at thetas of shape (chains, draws, p).

    A row with a count has that many equal columns. A truncated unit's term includes minus the log
    probability of its window.
    """
    data, stack = likelihood.data, thetas.reshape(-1, thetas.shape[-1])
    blocks = likelihood.unmerged_blocks()
    # A last line stands for the units that have no row.
    lines = [np.array([len(data)]) if b.group.rows is None else b.group.rows for b in blocks]
    lines = [x if b.firsts is None else x[b.firsts] for b, x in zip(blocks, lines, strict=True)]
    counts = np.zeros(len(data) + 1)
    for block, rows in zip(blocks, lines, strict=True):
        counts[rows] = block.weight
    if np.any(counts % 1):
        raise DataError(
            "The pointwise log-likelihood has a column for each unit, but freq_weights has "
            f"fractions. Use whole counts, {_WITHOUT}"
        )
    require_at_most(
        "The number of draws times units",
        len(stack) * counts.sum(),
        PREDICTION_CELLS,
        f"Raise thin, {_WITHOUT}",
    )
    used, columns = np.flatnonzero(counts), np.cumsum(counts > 0) - 1
    values = np.zeros((len(stack), len(used)))
    for block, rows in zip(blocks, lines, strict=True):
        sign, step = -1.0 if block.group.window else 1.0, max(1, _VALUES_AT_ONCE // len(rows))
        for first in range(0, len(stack), step):
            part = slice(first, first + step)
            values[part, columns[rows]] += sign * likelihood.term(block, stack[part])
    repeats = counts[used].astype(np.int64)
    names = np.array([*map(str, labels[used[used < len(data)]]), "unseen"])[: len(used)]
    by_unit = values.repeat(repeats, axis=1)
    return Pointwise(by_unit.reshape(*thetas.shape[:2], -1), names.repeat(repeats))


def inference_data(draws: Mapping[str, Array], log_likelihood: Pointwise | None) -> Any:
    """Return ArviZ's container of draws, each with the axes (chain, draw)."""
    try:
        import arviz
    except ImportError as error:
        raise ImportError("to_arviz needs ArviZ: pip install arviz") from error
    names = _netcdf_names(draws)
    groups = {"posterior": {names[name]: values for name, values in draws.items()}}
    if log_likelihood is not None:
        groups["log_likelihood"] = {"lifetime": log_likelihood.values}
    # ArviZ 1 takes the groups as one mapping.
    before_1, dims = arviz.__version__.startswith("0."), {"lifetime": ["unit"]}
    data = arviz.from_dict(**groups, dims=dims) if before_1 else arviz.from_dict(groups, dims=dims)
    if log_likelihood is not None:
        data["log_likelihood"].coords["row"] = ("unit", log_likelihood.rows)
    for name, written in names.items():
        data["posterior"][written].attrs["long_name"] = name
    return data


def _netcdf_names(names: Iterable[str]) -> dict[str, str]:
    """Respell the names that netCDF forbids, or that ArviZ uses itself."""
    spelled: dict[str, str] = {}
    taken = {"chain", "draw", "lifetime", "unit", "row"}
    for name in names:
        written = re.sub(r"[\x00-\x1f\x7f]|\s$", "_", name.replace("/", "\N{DIVISION SIGN}"))
        written = written if re.match(r"\w", written) else f"_{written}"
        while written in taken:
            written += "_"
        taken.add(spelled.setdefault(name, written))
    return spelled
