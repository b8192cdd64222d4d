"""Monte Carlo studies."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd

from survem._data.design import Design
from survem._errors import DataError, quietly, require_choice, require_probability, warn
from survem._fitting.fit import Fit, Settings
from survem._fitting.inference import INTERVALS, Inference
from survem._laws.base import Law
from survem._laws.discrete import KnownDesignLaw
from survem._likelihood.layout import Layout
from survem._likelihood.likelihood import Likelihood
from survem._limits import REPLICATES, SIMULATED_UNITS, require_count
from survem._reports.tables import Report, Table, number
from survem._simulation.bootstrap import (
    BOOTSTRAP_INTERVALS,
    Refitter,
    acceleration,
    bootstrap_interval,
)
from survem._simulation.draw import checked_design, draw_sample, link_values
from survem._simulation.replicates import refit, replicate
from survem._types import Array, Seed

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from survem._models.base import LifetimeModel


class _Outcome(NamedTuple):
    """One method's fit of one replicate."""

    params: Array
    bse: Array
    covariance: Array
    covered: Array
    iterations: int
    on_boundary: bool


@dataclass(frozen=True)
class _Trial:
    """Draws one sample, and fits it by every method."""

    law: Law
    layout: Layout
    values: Mapping[str, float]
    size: int
    design: Design
    methods: Sequence[Settings]
    intervals: Sequence[str]
    alpha: float
    n_bootstrap: int

    def __call__(self, rng: np.random.Generator) -> list[_Outcome | None]:
        law = self.law
        data = draw_sample(law, link_values(law, self.values), self.size, self.design, rng)
        if isinstance(law, KnownDesignLaw):
            law = law.with_unseen(self.size - len(data))
        likelihood, seed = Likelihood(law, self.layout, data, {}), rng.integers(2**63)
        fits = [refit(likelihood, settings) for settings in self.methods]
        return [
            None if fit is None else self._judge(fit, settings, int(seed))
            for fit, settings in zip(fits, self.methods, strict=True)
        ]

    def _judge(self, fit: Fit, settings: Settings, seed: int) -> _Outcome:
        covariance = fit.covariance(settings.default_covariance)
        inference = Inference(self.layout, fit.estimate, covariance, fit.likelihood, not fit.quasi)
        ends = {
            kind: inference.interval(self.alpha, kind)
            for kind in self.intervals
            if kind in INTERVALS
        }
        if len(ends) < len(self.intervals):
            found = replicate(Refitter(inference, bool(fit.quasi)), self.n_bootstrap, seed, 1, None)
            thetas = [result[0] for result in found if result is not None]
            draws = self.layout.params(
                np.array(thetas if len(thetas) > 1 else [fit.estimate.theta] * 2)
            )
            for kind in set(self.intervals) - set(ends):
                ends[kind] = bootstrap_interval(
                    draws, inference.params, acceleration(inference), self.alpha, kind
                )
        truth = np.array([self.values[name] for name in self.layout.names])
        covered = np.array(
            [(ends[kind][:, 0] <= truth) & (truth <= ends[kind][:, 1]) for kind in self.intervals]
        )
        on_boundary = fit.estimate.face is not None
        return _Outcome(
            inference.params,
            inference.bse,
            inference.on_params_scale(covariance),
            covered,
            len(fit.estimate.path) - 1,
            on_boundary,
        )


class Study:
    """What ``survem.monte_carlo`` returns. It prints as its table.

    Attributes
    ----------
    table : DataFrame
        By size, method and parameter: ``true``, ``mean``, ``bias``, ``sd``, ``rmse``,
        ``mean_se``, ``coverage`` of the default interval, ``coverage_wald`` and the like for
        the others, mean ``iterations``, ``n_boundary`` and ``n_failed``. Failed replicates
        count in ``n_failed`` alone.
    estimates : DataFrame
        Each replicate's estimates, by size, method and number. A failed one is NaN.
    """

    def __init__(
        self,
        truth: pd.Series,
        intervals: Sequence[str],
        outcomes: Mapping[tuple[int, str], Sequence[_Outcome | None]],
    ) -> None:
        self._truth, self._covariances = truth, {}
        tables, estimates = {}, {}
        for key, found in outcomes.items():
            good = {i: outcome for i, outcome in enumerate(found) if outcome is not None}
            tables[key] = _tabulate(truth, intervals, list(good.values()), len(found))
            frame = pd.DataFrame(
                [outcome.params for outcome in good.values()], list(good), truth.index, dtype=float
            )
            estimates[key] = frame.reindex(range(len(found)))
            inside = [outcome.covariance for outcome in good.values() if not outcome.on_boundary]
            self._covariances[key] = (
                np.mean(inside, axis=0) if inside else np.full((len(truth),) * 2, np.nan)
            )
        self.table = pd.concat(tables, names=["size", "method", "parameter"])
        self.estimates = pd.concat(estimates, names=["size", "method", "replicate"])

    def summary(self) -> Report:
        """Return the table as a statsmodels ``Summary``."""
        table = self.table.drop(columns=["mean"])
        lines = [
            [
                *map(str, key),
                *(
                    f"{value:.0f}" if name.startswith("n_") else number(value, 3)
                    for name, value in row.items()
                ),
            ]
            for key, row in table.iterrows()
        ]
        note = (
            "Failed replicates have no maximum, or did not converge. The other columns leave "
            "them out."
        )
        return Report(
            [Table(lines, [*table.index.names, *table.columns], "Monte Carlo Study")], [note]
        )

    def __repr__(self) -> str:
        return self.summary().as_text()

    def _repr_html_(self) -> str:
        return self.summary().as_html()

    def plot_density(
        self,
        x: str | None = None,
        y: str | None = None,
        *,
        size: int | None = None,
        method: str | None = None,
        kind: str = "contour",
        ax: Any = None,
    ) -> Figure:
        """Plot the joint density of two estimates against their normal limit.

        Parameters
        ----------
        x, y : str, optional
            The parameters. By default the first two.
        size, method : optional
            By default the last size and the first method.
        kind : {"contour", "surface"}
            Contours over those of the normal limit, or a surface.
        ax : Axes, optional
            Where to draw. A surface needs one with ``projection="3d"``.
        """
        from survem._plots.study import plot_density

        names = list(self._truth.index)
        if len(names) < 2:
            raise DataError("A joint density needs two estimated parameters.")
        x = x or next(name for name in names if name != y)
        y = y or next(name for name in names if name != x)
        sizes, methods = (
            list(dict.fromkeys(level)) for level in zip(*self._covariances, strict=True)
        )
        key = sizes[-1] if size is None else size, method or methods[0]
        for what, value, choices in (
            ("parameter", x, names),
            ("parameter", y, names),
            ("size", key[0], sizes),
            ("method", key[1], methods),
            ("kind", kind, ("contour", "surface")),
        ):
            require_choice(what, value, choices)
        pair = [names.index(x), names.index(y)]
        estimates = self.estimates.xs(key[0]).xs(key[1])[[x, y]].dropna()
        covariance = self._covariances[key][np.ix_(pair, pair)]
        return plot_density(
            estimates, self._truth.to_numpy()[pair], covariance, f"n = {key[0]}, {key[1]}", kind, ax
        )


def _tabulate(
    truth: pd.Series, intervals: Sequence[str], good: Sequence[_Outcome], nrep: int
) -> pd.DataFrame:
    params, bse = (
        pd.DataFrame([getattr(o, field) for o in good], columns=truth.index, dtype=float)
        for field in ("params", "bse")
    )
    covered = np.sum([outcome.covered for outcome in good], axis=0) / np.full(
        (len(intervals), len(truth)), len(good)
    )
    return pd.DataFrame(
        {
            "true": truth,
            "mean": params.mean(),
            "bias": params.mean() - truth,
            "sd": params.std(),
            "rmse": ((params - truth) ** 2).mean() ** 0.5,
            "mean_se": bse.mean(),
            **{
                "coverage" if kind == "link" else f"coverage_{kind}": line
                for kind, line in zip(intervals, covered, strict=True)
            },
            "iterations": np.mean([outcome.iterations for outcome in good]) if good else np.nan,
            "n_boundary": sum(outcome.on_boundary for outcome in good),
            "n_failed": nrep - len(good),
        }
    )


@quietly
def monte_carlo(
    model: type[LifetimeModel],
    params: Any,
    sizes: int | Sequence[int],
    nrep: int = 1000,
    methods: str | Sequence[str] = ("newton",),
    design: Design | None = None,
    rng: Seed = None,
    n_jobs: int = 1,
    *,
    intervals: str | Sequence[str] = ("wald",),
    alpha: float = 0.05,
    n_bootstrap: int = 200,
    known_design: bool = False,
    latent: str | None = None,
    fixed: Mapping[str, float] | None = None,
    **options: Any,
) -> Study:
    """Simulate and fit many samples, to see how the estimators and their intervals behave.

    Parameters
    ----------
    model : type
        A model class, such as ``survem.Weibull``.
    params : mapping
        The true parameters.
    sizes : int or sequence of int
        The numbers of units before truncation.
    nrep : int
        The number of replicates at each size.
    methods : sequence of str
        Methods of ``fit``. Each is run on the same samples.
    design : Design, optional
        How units are censored and truncated.
    rng : int or numpy.random.Generator, optional
        The seed. The numbers do not depend on ``n_jobs``.
    n_jobs : int
        The number of joblib workers.
    intervals : sequence of str
        The intervals to judge beside the default: ``"wald"``, ``"profile"``, and from a
        parametric bootstrap ``"percentile"``, ``"bca"`` and ``"normal"``.
    alpha : float
        One minus the level of the intervals.
    n_bootstrap : int
        The number of resamples behind each bootstrap interval.
    known_design : bool
        For ``DiscreteWeibull``: fit with the design and the number of unseen units known.
    latent : str, optional
        As in ``fit``.
    fixed : mapping, optional
        Parameters that the fits take as known. They are the truth too, unless in ``params``.
    **options
        The model's own arguments.

    Returns
    -------
    Study
        The table, and every estimate.

    Examples
    --------
    >>> study = survem.monte_carlo(survem.Weibull, {"scale": 1, "shape": 2}, [30], nrep=50, rng=0)
    >>> study.estimates.shape
    (50, 2)
    """
    if not (isinstance(model, type) and hasattr(model, "_specify")):
        raise TypeError("monte_carlo takes a model class, such as survem.Weibull.")
    options = model._options_for(params, options) | (
        {"design": design, "n_unseen": 0} if known_design else {}
    )
    specification = model._specify(fixed, (), options)
    law, values = specification.law, specification.true_values(params)
    layout, design = Layout(law, specification.fixed, {}, {}), checked_design(law, design)
    settings = [
        Settings(method, latent=latent) for method in dict.fromkeys(np.atleast_1d(methods).tolist())
    ]
    kinds = list(dict.fromkeys(["link", *np.atleast_1d(intervals).tolist()]))
    for kind in kinds:
        require_choice("interval", kind, (*INTERVALS, *BOOTSTRAP_INTERVALS))
    require_probability("alpha", alpha)
    require_count("n_bootstrap", n_bootstrap, REPLICATES, least=2)
    checked_sizes = [
        require_count("A size", size, SIMULATED_UNITS) for size in np.atleast_1d(sizes).tolist()
    ]
    if not checked_sizes or not settings:
        raise DataError("monte_carlo needs at least one size and one method.")
    generator = np.random.default_rng(rng)
    outcomes: dict[tuple[int, str], list[_Outcome | None]] = {}
    for size in dict.fromkeys(checked_sizes):
        trial = _Trial(law, layout, values, size, design, settings, kinds, alpha, n_bootstrap)
        found = replicate(trial, nrep, generator, n_jobs, f"n = {size}")
        outcomes |= {
            (size, each.method): [fits[i] for fits in found] for i, each in enumerate(settings)
        }
    if any(all(outcome is None for outcome in found) for found in outcomes.values()):
        warn("At some size, no replicate had a maximum. Fit one sample from rvs to see why.")
    return Study(
        pd.Series({name: values[name] for name in layout.names}, dtype=float), kinds, outcomes
    )
