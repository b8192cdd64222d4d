"""The total-time-on-test plot."""

from typing import Any

import numpy as np

from survem._data.request import Request, request_from_arrays
from survem._data.sample import read_sample
from survem._display.plots.canvas import axes_or_new, finish, unused_colours, unused_label
from survem._display.plots.style import grey, styled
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
    color: Any = None,
    label: str | None = None,
) -> Figure:
    r"""Plot the scaled total time on test (TTT), which shows the hazard's shape before any fit.

    The curve follows the diagonal when the hazard is constant. It lies above the diagonal when
    the hazard is increasing, and below when it is decreasing. For a bathtub-shaped hazard it lies
    first below the diagonal and then above (Aarset, 1987).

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
    color : color or list of colors, optional
        The colour of the curves, or one for each curve. By default they take unused colours.
    label : str, optional
        The curve's name in the legend. With several curves, it precedes each curve's name.

    Returns
    -------
    Figure
        The figure. It is not shown.

    Notes
    -----
    With the ordered times :math:`t_1 \le \dots \le t_n` of a complete sample, the plot joins the
    points :math:`(i/n, T_i/T_n)`, where the total time on test is

    .. math:: T_i = t_1 + \dots + t_i + (n - i) t_i = n \int_0^{t_i} \hat S(t) \, dt.

    With censoring or late entry, :math:`\hat S` is the Kaplan-Meier or Turnbull estimate, and
    :math:`i/n` becomes :math:`1 - \hat S(t_i)`. Both coordinates are scaled to reach 1 at the last
    failure.

    Examples
    --------
    >>> figure = survem.plot_ttt(survem.datasets.load("aarset")["time"])
    >>> len(figure.axes)
    1
    """
    with styled(color, label):
        model_frame = getattr(
            getattr(getattr(times, "model", times), "data", None), "model_frame", None
        )
        if isinstance(model_frame, ModelFrame):
            if model_frame.law.origin is not None:
                raise DataError(
                    "plot_ttt needs each unit's true age, so it does not apply to a model with "
                    "origin_delay= or max_age=. Use plot_probability on its fit."
                )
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
            observed = read_sample(
                request, rows | {"missing": "raise", "time_unit": time_unit}
            ).data
        if observed.lower.ndim > 1:
            raise DataError(
                "plot_ttt takes one column of times. Plot each member of a pair separately."
            )
        given = first_reliable_age(observed)
        found = estimate(observed, given)
        if not np.any(found.ends > given):
            raise DataError("plot_ttt needs failures after time 0.")
        survival = np.append(1.0, found.survival)
        ages = np.append(given, (found.begins + found.ends) / 2)
        time_on_test = np.append(0.0, np.cumsum(survival[:-1] * np.diff(ages)))
        ax = axes_or_new(ax)
        ax.plot(
            (1 - survival) / (1 - survival[-1]),
            time_on_test / time_on_test[-1],
            "o-" if len(time_on_test) < 100 else "-",
            markersize=3,
            color=next(unused_colours(ax)),
            label=unused_label(ax, "data"),
        )
        ax.plot(
            [0, 1],
            [0, 1],
            color=grey(ax, 0.4),
            linewidth=0.8,
            linestyle="--",
            label="constant hazard",
        )
        return finish(ax, "proportion of the failures", "scaled total time on test")
