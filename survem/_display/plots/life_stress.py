"""Life against stress, from the levels of a test to the level of use."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy import interpolate

from survem._data.observations import Observations
from survem._display.plots.canvas import axes_or_new, finish, plain
from survem._errors import DataError, quietly, require_choice
from survem._formula.columns import numbers, tidy
from survem._inference.prediction.curves import Bands, describe, time_label
from survem._inference.prediction.predictor import Predictor
from survem._inference.prediction.request import Reader
from survem._types import Array, Axes, Figure

_SHARES, _MOST_POINTS = (0.1, 0.5, 0.9), 3000


def _inputs(fit: Predictor, stress: str) -> pd.DataFrame:
    """Return the columns that the formulas use, in the fitted rows."""
    rows, terms = fit.data.require_rows(), fit.data.terms
    names = dict.fromkeys(name for part in terms.values() for name in part.inputs)
    require_choice("stress", stress, names)
    if rows.table is None or rows.table.frame is None or rows.likelihood.data.unit is not None:
        raise DataError(
            "plot_life_stress needs constant stresses, and the frame that from_formula was given, "
            "which a saved fit does not keep."
        )
    frame = pd.DataFrame({name: pd.Series(rows.table.column(name).values).array for name in names})
    return frame.assign(**{stress: numbers(rows.table.column(stress), fit.data.time_unit)})


def _levels(frame: pd.DataFrame, stress: str, use: Any) -> tuple[list[float], dict[str, Any]]:
    """Return the stress in use, if given, and the values at which the other columns are held."""
    given = (
        dict(use.items()) if isinstance(use, Mapping | pd.Series | pd.DataFrame) else {stress: use}
    )
    for name, value in given.items():
        require_choice("column in use,", name, frame)
        if np.size(value) != 1:
            raise DataError(f"use must give one value of {name!r}.")
    given = {name: np.ravel(value)[0] for name, value in given.items() if value is not None}
    usual = {name: _usual(column) for name, column in frame.items() if name != stress}
    return [float(given.pop(stress))] if stress in given else [], usual | given  # type: ignore[operator]


def _usual(column: pd.Series) -> Any:
    """Return a value that the column has: its middle one, or its commonest level."""
    if tidy(column).dtype.kind not in "fiu":
        return column.mode().iloc[0]
    return column.iloc[np.argsort(tidy(column).to_numpy())[(len(column) - 1) // 2]]


def _own_scale(fit: Predictor, along: pd.DataFrame, grid: Array) -> Array:
    """Return the stress as its term has it, rising, if one monotone term stands for it."""
    lines = np.vstack(list(Reader(fit.data, along, [None]).rows.covariates.values()))
    moving = lines[np.ptp(lines, axis=1) > 0]
    scaled = (moving - moving[:, :1]) / (moving[:, -1:] - moving[:, :1])
    is_one = len(scaled) and np.allclose(scaled, scaled[0]) and np.all(np.diff(scaled[0]) > 0)
    return scaled[0] if is_one else grid


def _draw_data(ax: Axes, stress: Array, data: Observations, factor: Array) -> None:
    step = slice(None, None, -(-len(data) // _MOST_POINTS))
    stress, data, factor = stress[step], data.take(step), factor[step]
    for rows, times, marker, label in (
        (data.exact, data.upper, "o", "failed"),
        (data.failed & ~data.exact, data.upper, "v", "failed by then"),
        (~data.failed, data.lower, "_", "still running"),
    ):
        if (rows := rows & (data.counts > 0) & (times > 0)).any():
            size = 14 if marker == "_" else 4
            ax.plot(stress[rows], (times * factor)[rows], marker, color="0.2", ms=size, label=label)


@quietly
def plot_life_stress(
    fit: Predictor, stress: str, use: Any, ax: Axes | None, bands: Bands
) -> Figure:
    """Draw the data and three quantiles. Times are moved to the other covariates' held values."""
    frame, likelihood = _inputs(fit, stress), fit.data.likelihood
    (in_use, held), tested = _levels(frame, stress, use), frame[stress].to_numpy()
    grid = np.linspace(min([tested.min(), *in_use]), max([tested.max(), *in_use]), 40)
    along, moved = (pd.DataFrame({stress: values}).assign(**held) for values in (grid, tested))
    medians = [fit.ask(rows, "median", None, None, None, None).predicted for rows in (moved, None)]
    ax, factor = axes_or_new(ax), np.nan_to_num(medians[0] / medians[1], nan=1.0, posinf=1.0)
    for i, share in enumerate(_SHARES):
        prediction = fit.ask(along, "quantile", None, share, None, None)
        ax.plot(grid, prediction.predicted, color=f"C{i}", label=f"{share:.0%} failed")
        if not i:
            level = f"{100 * (1 - bands.alpha):g}% band"
            ax.fill_between(grid, *prediction.conf_int(bands.alpha).T, alpha=0.15, label=level)
    _draw_data(ax, tested, list(likelihood.law.margins(likelihood.data).values())[-1], factor)
    for level_in_use in in_use:
        ax.axvline(level_in_use, color="0.4", linestyle=":", label=f"use, {level_in_use:g}")
    own = _own_scale(fit, along, grid)
    maps = (interpolate.make_interp_spline(*pair, k=1) for pair in ((grid, own), (own, grid)))
    ax.set_xscale("function", functions=tuple(maps))
    ax.set(yscale="log", xlim=grid[[0, -1]] + np.ptp(grid) * np.array([-0.03, 0.03]))
    if held:
        ax.set_title(plain(f"times moved to {describe(held)}"), loc="right", fontsize="small")
    return finish(ax, stress, time_label(fit))
