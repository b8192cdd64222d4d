"""The panel of diagnostics."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from survem._display.plots.canvas import MOST_ENTRIES_INSIDE, finish, panel, plain, unused_colours
from survem._display.plots.curves import plot_hazard, plot_survival
from survem._display.plots.paper import plot_probability
from survem._display.plots.recurrent import plot_duane, plot_mcf
from survem._display.plots.style import grey
from survem._errors import quietly
from survem._inference.fit import Fit
from survem._inference.prediction.curves import Bands
from survem._inference.prediction.predictor import Predictor
from survem._inference.residuals import residual_frame
from survem._likelihood.likelihood import Likelihood
from survem._types import Axes, Figure

_MOST_POINTS = 1000


@quietly
def plot_diagnostics(fit: Fit, ax: Any) -> Figure:
    """Draw the survival, probability paper, the hazard and the residuals."""
    residuals = residual_frame(_units(fit), fit.estimate.theta, fit.data.time_names)
    predictor, axes = Predictor.of(fit), panel(ax, 4, 2, (5.2, 3.8))
    if fit.law.recurrent:
        titles = "Mean cumulative function", "Duane plot", "Rate of events"
        plot_mcf(predictor, axes[0], None, None, Bands())
        plot_duane(predictor, axes[1], None, None, Bands())
    else:
        titles = "Survival", "Probability paper", "Hazard"
        plot_survival(predictor, axes[0], None, None, Bands())
        plot_probability(predictor, axes[1], None, Bands())
    plot_hazard(predictor, axes[2], None, Bands())
    for each in (axes[0], axes[2]):
        # A long list of groups stands once, beside the paper.
        if (legend := each.get_legend()) is not None and len(legend.texts) > MOST_ENTRIES_INSIDE:
            legend.remove()
    for each, title in zip(axes, (*titles, "Quantile residuals"), strict=True):
        each.set_title(title, loc="left", fontsize="medium")
    return _plot_residuals(residuals, axes[3])


def _plot_residuals(residuals: pd.DataFrame, ax: Axes) -> Figure:
    """Draw a normal Q-Q plot, with the plotting positions (i - 1/2) / n."""
    colours = unused_colours(ax)
    for name, column in residuals.items():
        values = np.sort(column)
        positions = (np.arange(len(values)) + 0.5) / len(values)
        shown = np.unique(np.linspace(0, len(values) - 1, _MOST_POINTS).astype(int))
        ax.plot(
            special.ndtri(positions[shown]),
            values[shown],
            "o",
            markersize=3,
            color=next(colours),
            label=plain(name) if residuals.shape[1] > 1 else None,
        )
    ax.axline((0, 0), slope=1, color=grey(ax, 0.4), linewidth=0.8)
    return finish(ax, "normal quantile", "residual")


def _units(fit: Fit) -> Likelihood:
    """Repeat each row by its count, so that each censored unit draws a residual of its own."""
    likelihood, weight = fit.data.likelihood, fit.data.likelihood.data.weight
    if weight is None or likelihood.data.clustered:
        return likelihood
    size = int(np.clip(weight.sum(), 2, 100_000))
    evenly = (np.arange(size) + 0.5) * weight.sum() / size
    return likelihood.resampled(np.searchsorted(np.cumsum(weight), evenly), None)
