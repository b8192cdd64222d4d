"""The cumulative incidence of each cause, drawn over its estimate without a model."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, ClassVar, cast

from survem._api.results import LifetimeResults
from survem._data.observations import Observations
from survem._data.sample import Sample
from survem._data.time_arguments import as_age
from survem._display.plots.canvas import axes_or_new, finish, unused_colours
from survem._display.plots.curves import curve_label, draw_curve, starting_age
from survem._display.plots.style import grey, styled
from survem._errors import quietly
from survem._inference.nonparametric import aalen_johansen
from survem._inference.prediction.curves import (
    Bands,
    time_grid,
    time_label,
    time_range,
    with_parts,
)
from survem._models.causes.masking import read_candidate_sets
from survem._types import Axes, BandMethod, Exog, Figure, Seed


class CausesResults(LifetimeResults):
    """The results of a model with competing causes.

    Examples
    --------
    >>> rows = survem.datasets.load("mgus")
    >>> model = survem.CompetingRisks(rows["months"], status=rows["status"], cause=rows["cause"])
    >>> model.fit().membership.sum().to_dict()
    {'death': 860.0, 'progression': 115.0}
    """

    reported_plots: ClassVar[Mapping[str, str]] = {
        **LifetimeResults.reported_plots,
        "Cumulative incidence": "plot_incidence",
    }

    def _outcomes_of(self, sample: Sample) -> Observations:
        causes, failed = self.record.law.components, sample.data.failed
        _, sets = read_candidate_sets(sample.labels["cause"], failed, sample.has_status, causes)
        return replace(sample.data, candidate_sets=sets)

    @quietly
    def plot_incidence(
        self,
        ax: Axes | None = None,
        *,
        exog: Exog = None,
        given: float | None = None,
        alpha: float = 0.05,
        method: BandMethod = "wald",
        nrep: int | None = None,
        rng: Seed = None,
        color: Any = None,
        label: str | None = None,
    ) -> Figure:
        """Plot each cause's cumulative incidence and its band.

        Where failure times are exact and a cause is never masked, it is drawn over Aalen and
        Johansen's estimate.

        Parameters
        ----------
        ax : Axes, optional
            Where to draw. By default a new figure is made.
        exog : DataFrame, optional
            Rows to draw a curve for. By default each group of the data has a curve.
        given : float, optional
            Condition on survival to this age.
        alpha : float
            One minus the confidence level.
        method : {"wald", "profile", "calibrated"}
            How to compute the confidence band, as in ``Prediction.summary_frame``.
        nrep : int, optional
            For ``"calibrated"``, the number of simulated samples: 1,999 by default.
        rng : int or numpy.random.Generator, optional
            For ``"calibrated"``, the seed. By default it is fixed.
        color : color or list of colors, optional
            The colour of the curves, or one for each curve. By default they take unused colours.
        label : str, optional
            The curve's name in the legend. With several curves, it precedes each curve's name.

        Returns
        -------
        Figure
            The figure. It is not shown.
        """
        with styled(color, label):
            fit, bands = self.predictor, Bands(alpha, method, nrep, rng)
            shown = with_parts(fit, exog, whole=False)
            units = [subject._replace(component=None) for subject in shown]
            given = (
                starting_age(fit, units)
                if given is None
                else as_age("given", given, fit.data.time_unit)
            )
            times = time_grid(fit, given, max(time_range(fit, units)[1], given) * 1.02)
            ax, scale, compared = axes_or_new(ax), self.record.law.time_scale, False
            for subject, unit, colour in zip(shown, units, unused_colours(ax), strict=False):
                values, band = subject.curve(fit, "incidence", times, given, bands)
                draw_curve(
                    ax,
                    times,
                    values,
                    band,
                    scale,
                    color=colour,
                    label=curve_label(fit, subject, bands),
                )
                if (own := subject.data(fit)) is not None:
                    found = aalen_johansen(cast(Observations, unit.data(fit)), own, given)
                    corners, spared = found.line(given)
                    ax.plot(corners, 1 - spared, color=colour, linewidth=0.8)
                    compared = True
            if compared:
                ax.plot([], [], color=grey(ax, 0.2), linewidth=0.8, label="Aalen-Johansen")
            ax.set_ylim(0, 1.05 * ax.dataLim.y1 or 1)
            return finish(
                ax, time_label(fit), "cumulative incidence" + f", given age {given:g}" * bool(given)
            )
