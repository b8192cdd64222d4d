"""The total-time-on-test plot."""

from typing import Any

import numpy as np

from survem._data.request import Request, request_from_arrays
from survem._data.sample import read_sample
from survem._display.plots.canvas import axes_or_new, finish
from survem._errors import DataError, quietly
from survem._formula.table import Table
from survem._inference.nonparametric import estimate, first_reliable_age
from survem._likelihood.model_frame import ModelFrame
from survem._types import Axes, Figure, Frame, PerRow


@quietly
def plot_ttt(
    times: Any,
    status: PerRow = None,
    *,
    entry: PerRow = None,
    freq_weights: PerRow = None,
    data: Frame | None = None,
    time_unit: str | None = None,
    ax: Axes | None = None,
) -> Figure:
    """Plot the scaled total time on test, which shows the hazard's shape before any fit.

    The curve follows the diagonal for a constant hazard. It lies above for a rising one, below
    for a falling one, and first below and then above for a bathtub (Aarset). With censoring or
    late entry it comes from the Kaplan-Meier estimate, up to the last failure.

    Parameters
    ----------
    times : array_like, str, model or results
        The times, their column in ``data``, or a model or a fit whose rows to use.
    status, entry, freq_weights, time_unit : optional
        As for a model.
    data : DataFrame, optional
        The frame whose columns the other arguments name.
    ax : Axes, optional
        Where to draw.

    Returns
    -------
    Figure
        The figure. It is not shown.

    Examples
    --------
    >>> figure = survem.plot_ttt(survem.datasets.load("aarset")["time"])
    >>> len(figure.axes)
    1
    """
    model_frame = getattr(
        getattr(getattr(times, "model", times), "data", None), "model_frame", None
    )
    if isinstance(model_frame, ModelFrame):
        observed = model_frame.likelihood.data
    else:
        rows: dict[str, Any] = {"status": status, "entry": entry, "freq_weights": freq_weights}
        request = (
            request_from_arrays(times, None, rows)
            if data is None
            else Request(Table.of(data), [times], None, None)
        )
        if len(request.times) != 1:
            raise DataError("plot_ttt takes one column of times.")
        observed = read_sample(request, rows | {"missing": "raise", "time_unit": time_unit}).data
    if observed.lower.ndim > 1:
        raise DataError("plot_ttt takes one column of times. Plot each member of a pair apart.")
    given = first_reliable_age(observed)
    found = estimate(observed, given)
    if not np.any(found.ends > given):
        raise DataError("plot_ttt needs failures after time 0.")
    survival, ages = (
        np.append(1.0, found.survival),
        np.append(given, (found.begins + found.ends) / 2),
    )
    lived = np.append(0.0, np.cumsum(survival[:-1] * np.diff(ages)))
    ax = axes_or_new(ax)
    ax.plot(
        (1 - survival) / (1 - survival[-1]),
        lived / lived[-1],
        "o-" if len(lived) < 100 else "-",
        markersize=3,
        label="data",
    )
    ax.plot([0, 1], [0, 1], color="0.4", linewidth=0.8, linestyle="--", label="constant hazard")
    return finish(ax, "share of the failures", "scaled total time on test")
