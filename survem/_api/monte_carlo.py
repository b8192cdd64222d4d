"""Running a Monte Carlo study."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from survem._api.model import LifetimeModel
from survem._api.study import Study
from survem._data.design import Design
from survem._data.design_rows import DesignFunction
from survem._errors import DataError, quietly, require_choice, require_probability, warn
from survem._estimators.comparison import keywords_by_label
from survem._inference.fit import INTERVALS
from survem._inference.resampling.bootstrap import BOOTSTRAP_INTERVALS
from survem._inference.resampling.replicates import replicate
from survem._limits import REPLICATES, SIMULATED_UNITS, require_count
from survem._simulation.simulator import Simulator
from survem._simulation.trials import Method, Outcomes, Trials
from survem._types import Params, Seed


@quietly
def monte_carlo(
    model: type[LifetimeModel],
    params: Params,
    sizes: int | Sequence[int],
    nrep: int = 1000,
    methods: str | Sequence[str] | Mapping[str, Mapping[str, Any]] = ("newton",),
    design: Design | DesignFunction | None = None,
    rng: Seed = None,
    n_jobs: int = 1,
    *,
    intervals: str | Sequence[str] = ("wald",),
    alpha: float = 0.05,
    n_bootstrap: int = 200,
    known_design: bool = False,
    latent: str | None = None,
    fixed: Mapping[str, float] | None = None,
    formula: str | None = None,
    formulas: Mapping[str, str] | None = None,
    **options: Any,
) -> Study:
    """Simulate and fit many samples, to see how the estimators and their intervals behave.

    Parameters
    ----------
    model : type
        A model class, such as ``survem.Weibull``.
    params : mapping
        The true parameters, by their names in the ``params`` of a fit. Without covariates, a row
        of ``results.derived`` may stand for a parameter that is left out, such as the discrete
        Weibull's ``q`` for ``scale``. The study's tables still show the fit's ``params``.
    sizes : int or sequence of int
        The numbers of units: before truncation with a ``Design``, and seen with a function.
    nrep : int
        The number of replicates at each size.
    methods : sequence of str, or mapping
        Methods of ``fit``, or labels that map to its keywords, such as
        ``{"plain EM": {"method": "em", "accelerate": False}}``. Every keyword but ``callback``
        is allowed. All the methods are run on the same samples.
    design : Design or callable, optional
        How units are censored and truncated. A function ``design(size, rng)`` returns a frame with
        a row for each unit, with any of the columns ``entry``, ``censoring`` and
        ``right_truncation``, and any covariates. Each row's lifetime is drawn within its
        truncation window. The function must take all its random numbers from ``rng``.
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
        In a model that can, fit with the design and the number of unseen units known.
    latent : str, optional
        As in ``fit``, for the methods that do not name their own.
    fixed : mapping, optional
        Parameters that the fits take as known. They are the truth too, unless in ``params``.
    formula : str, optional
        The terms that act on log time, such as ``"x + g"``, over the frame of a design function.
        A replicate that lacks a level of a factor counts as failed.
    formulas : mapping, optional
        The terms of other parameters, such as ``{"shape": "g"}``.
    **options
        The model's own arguments.

    Returns
    -------
    Study
        The table, every estimate, and the cost of every run.

    Examples
    --------
    >>> study = survem.monte_carlo(survem.Weibull, {"scale": 1, "shape": 2}, [30], nrep=50, rng=0)
    >>> study.estimates.shape
    (50, 2)
    """
    if not (isinstance(model, type) and issubclass(model, LifetimeModel)):
        raise TypeError("monte_carlo takes a model class, such as survem.Weibull.")
    if known_design:
        if callable(design):
            raise DataError(
                "known_design=True needs a survem.Design, because a design function says nothing "
                "about the units that were never seen."
            )
        options |= {"design": design, "n_unseen": 0}
    simulator = Simulator.of(model, params, design, fixed, options, formula, formulas)
    by_label = {
        label: Method.of({"latent": latent} | keywords)
        for label, keywords in keywords_by_label(methods).items()
    }
    if not callable(design) and any(each.cov_type == "cluster" for each in by_label.values()):
        raise DataError(
            'In a study, cov_type="cluster" needs a design that is a function, whose frame has '
            "the column of the groups."
        )
    kinds = list(dict.fromkeys(["link", *np.atleast_1d(intervals).tolist()]))
    for kind in kinds:
        require_choice("interval", kind, (*INTERVALS, *BOOTSTRAP_INTERVALS))
    require_probability("alpha", alpha)
    require_count("n_bootstrap", n_bootstrap, REPLICATES, least=2)
    checked_sizes = [
        require_count("A size", size, SIMULATED_UNITS) for size in np.atleast_1d(sizes).tolist()
    ]
    if not checked_sizes or not by_label:
        raise DataError("monte_carlo needs at least one size and one method.")
    generator = np.random.default_rng(rng)
    simulator = simulator.for_study(params, checked_sizes[0], generator)
    layout = simulator.layout()
    outcomes: dict[tuple[int, str], Outcomes] = {}
    for size in dict.fromkeys(checked_sizes):
        trials = Trials(simulator, layout, size, list(by_label.values()), kinds, alpha, n_bootstrap)
        batches = replicate(trials, nrep, generator, n_jobs, f"n = {size}", size, trials.stacked)
        for label, found in zip(by_label, zip(*batches, strict=True), strict=True):
            outcomes[size, label] = Outcomes._make(map(np.concatenate, zip(*found, strict=True)))
    for (size, label), outcome in outcomes.items():
        if outcome.failed.all():
            warn(
                f"At size {size:,}, no replicate had a maximum that {label!r} reached. Fit one "
                "sample from rvs to see why."
            )
    truth = pd.Series({name: simulator.values[name] for name in layout.names}, dtype=float)
    return Study(truth, kinds, outcomes)
