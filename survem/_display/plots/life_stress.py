"""Life against stress, from the levels of a test to the level of use."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy import interpolate

from survem._data.observations import Observations
from survem._display.plots.canvas import (
    axes_or_new,
    finish,
    numbered,
    plain,
    unused_colours,
    unused_label,
    widen,
)
from survem._display.plots.style import grey
from survem._errors import DataError, quietly, require_choice
from survem._formula.columns import numbers, tidy
from survem._inference.prediction.curves import Bands, describe, time_label
from survem._inference.prediction.predictor import Predictor
from survem._inference.prediction.request import Reader
from survem._types import Array, Axes, Figure

_PROBABILITIES, _MOST_POINTS = (0.1, 0.5, 0.9), 3000


def _inputs(fit: Predictor, stress: str) -> pd.DataFrame:
    """Return the columns that the formulas use, in the fitted rows."""
    rows, terms = fit.data.require_rows(), fit.data.terms
    if "background" in rows.options:
        raise DataError(
            "plot_life_stress draws the data beside the model's own quantiles, and with "
            "background= those describe only the excess deaths. Use plot_survival."
        )
    names = dict.fromkeys(name for part in terms.values() for name in part.inputs)
    require_choice("stress", stress, names)
    if fit.data.law.recurrent:
        raise DataError(
            "plot_life_stress shows lives. For recurrent events, use plot_mcf(exog=...)."
        )
    if rows.table is None or rows.table.frame is None:
        raise DataError(
            "plot_life_stress needs the frame that from_formula was given. A model made from "
            "arrays has none, and a saved fit does not keep it. Fit the model with from_formula."
        )
    hazards = set(fit.data.law.hazards) & set(rows.likelihood.covariates)
    if hazards and rows.likelihood.data.unit is not None:
        raise DataError(
            "plot_life_stress converts time-varying stresses to constant stresses by cumulative "
            "exposure, which does not hold with a hazard formula. Use plot_survival(exog=...)."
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
    """Return the scale of the horizontal axis, on which log life is linear in the stress.

    This is the stress's term in the formula, such as ``np.log(volts)``, scaled to rise from 0 to 1.
    If the stress has several terms, or a term that is not monotone, it is the stress itself.
    """
    lines = np.vstack(list(Reader(fit.data, along, [None]).rows.covariates.values()))
    moving = lines[np.ptp(lines, axis=1) > 0]
    scaled = (moving - moving[:, :1]) / (moving[:, -1:] - moving[:, :1])
    is_one = len(scaled) and np.allclose(scaled, scaled[0]) and np.all(np.diff(scaled[0]) > 0)
    return scaled[0] if is_one else grid


def _equivalent_times(
    data: Observations, stress: Array, fitted: Array, moved: Array
) -> tuple[Array, Observations]:
    """Return each unit's last stress, and its times as if it had always been at that stress.

    ``fitted`` holds each row's median life m at its own covariates. ``moved`` holds its median m*
    with the other covariates at their held values. By cumulative exposure, a unit that spent the
    times d_1, ..., d_k in its rows has the equivalent time m*_k (d_1 / m_1 + ... + d_k / m_k).
    """
    first, last = data.unit_ends
    start, earlier = np.zeros(len(data)), np.zeros(len(last))
    if data.unit is not None:
        start = data.window()[0].copy()
        start[first] = 0.0
        exposure = (data.lower - start) / fitted
        earlier = (np.bincount(data.unit, exposure)[data.unit] - exposure)[last]
    factor = np.nan_to_num(moved / fitted, nan=1.0, posinf=1.0)[last]
    before = np.nan_to_num(earlier * moved[last])
    lower, upper = (before + (ends - start)[last] * factor for ends in (data.lower, data.upper))
    return stress[last], Observations(lower, upper, weight=data.counts[last])


def _draw_data(ax: Axes, stress: Array, data: Observations) -> None:
    step = slice(None, None, -(-len(data) // _MOST_POINTS))
    stress, data = stress[step], data.take(step)
    for rows, times, marker, label in (
        (data.exact, data.upper, "o", "failed"),
        (data.failed & ~data.exact, data.upper, "v", "failed by this time"),
        (~data.failed, data.lower, "_", "still running"),
    ):
        if (rows := rows & (data.counts > 0) & (times > 0)).any():
            size = 14 if marker == "_" else 4
            ax.plot(stress[rows], times[rows], marker, color=grey(ax, 0.2), ms=size, label=label)


@quietly
def plot_life_stress(
    fit: Predictor, stress: str, use: Any, ax: Axes | None, bands: Bands
) -> Figure:
    """Draw the data and three quantiles. Times are moved to the other covariates' held values."""
    frame, likelihood = _inputs(fit, stress), fit.data.likelihood
    (in_use, held), tested = _levels(frame, stress, use), frame[stress].to_numpy()
    grid = np.linspace(min([tested.min(), *in_use]), max([tested.max(), *in_use]), 40)
    along, moved = (pd.DataFrame({stress: values}).assign(**held) for values in (grid, tested))
    medians = [fit.ask(rows, "median", None, None, None, None).predicted for rows in (frame, moved)]
    ax = axes_or_new(ax)
    for probability, colour in zip(_PROBABILITIES, unused_colours(ax), strict=False):
        prediction = fit.ask(along, "quantile", None, probability, None, None)
        label = unused_label(ax, f"{probability:.0%} failed")
        ax.plot(grid, prediction.predicted, color=colour, label=label)
        if probability == _PROBABILITIES[0]:
            band, label = prediction.conf_int(bands.alpha).T, f"{100 * (1 - bands.alpha):g}% band"
            ax.fill_between(
                grid, *band, color=colour, alpha=0.15, linewidth=0, label=numbered(ax, label)
            )
    data = likelihood.data
    if data.unit is None:
        data = list(likelihood.law.margins(data).values())[-1]
    _draw_data(ax, *_equivalent_times(data, tested, *medians))
    for level_in_use in in_use:
        ax.axvline(level_in_use, color=grey(ax, 0.4), linestyle=":", label=f"use, {level_in_use:g}")
    own = _own_scale(fit, along, grid)
    maps = (interpolate.make_interp_spline(*pair, k=1) for pair in ((grid, own), (own, grid)))
    ax.set_xscale("function", functions=tuple(maps))
    ax.set_yscale("log")
    widen(ax, "x", grid[[0, -1]] + np.ptp(grid) * np.array([-0.03, 0.03]))
    notes = ["equivalent times at each unit's last stress"] * (data.unit is not None)
    notes += [f"times moved to {describe(held)}"] * bool(held)
    if notes:
        ax.set_title(plain("\n".join(notes)), loc="right", fontsize="small")
    return finish(ax, stress, time_label(fit))
