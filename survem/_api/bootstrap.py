"""What ``results.bootstrap`` returns."""

from collections.abc import Callable
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd

from survem._display.tables import Report, TextTable, interval_headers, number
from survem._errors import BoundaryWarning, listing, quietly, require_choice, warn
from survem._inference.fit import Fit
from survem._inference.prediction.derived import DerivedReplicates, derived_replicates
from survem._inference.resampling.bootstrap import (
    Refitter,
    acceleration,
    bootstrap_interval,
    replicate_params,
    require_some,
)
from survem._types import Array, Seed


class Bootstrap:
    """The bootstrap distribution of the estimates, from ``results.bootstrap``.

    Attributes
    ----------
    params : DataFrame
        The estimates in each replicate that has a maximum, by the replicate's number. If a
        replicate of a mixture lacks a component, that component's parameters are NaN.
    bias, bse : Series
        The mean of the replicates minus the estimate, and their standard deviation.
    nrep, n_failed, n_boundary : int
        The number of replicates, the number without a maximum, and the number on a boundary.

    Examples
    --------
    >>> fit = survem.Weibull(survem.datasets.load("wang")["time"]).fit()
    >>> fit.bootstrap(200, rng=0).bse.round(1).to_dict()
    {'scale': 35.6, 'shape': 0.3}
    """

    bias: pd.Series
    bse: pd.Series

    def __init__(
        self,
        params: pd.DataFrame,
        estimate: Array,
        skew: Array,
        kind: str,
        nrep: int,
        n_boundary: int,
        derive: Callable[[], DerivedReplicates] | None = None,
    ) -> None:
        self.params, self.kind = params, kind
        self.nrep, self.n_failed, self.n_boundary = nrep, nrep - len(params), n_boundary
        self.bias, self.bse = params.mean() - estimate, params.std()
        self._estimate, self._skew, self._derive = estimate, skew, derive

    @cached_property
    @quietly
    def _derived(self) -> DerivedReplicates:
        # A mean by quadrature can cost more than the refits, so it waits until it is wanted.
        assert self._derive is not None
        return self._derive()

    def __getstate__(self) -> dict[str, Any]:
        # The function holds the fit and its rows, which a pickle must not carry along.
        return vars(self) | {"_derived": self._derived, "_derive": None}

    @property
    def derived(self) -> pd.DataFrame:
        """Each replicate's value of the rows of ``results.derived``, which are the columns here.

        With covariates, all are taken at the mean covariates of the original sample. A quantity
        that does not exist in a replicate is NaN there, such as the age of the lowest hazard when
        the hazard only rises.
        """
        return pd.DataFrame(self._derived.draws, self.params.index, self._derived.names, copy=True)

    def _replicates(self, derived: bool) -> tuple[pd.DataFrame, Array, Array]:
        """Return the replicates, the estimates and Efron's accelerations."""
        if derived:
            return self.derived, self._derived.estimate, self._derived.skew
        return self.params, self._estimate, self._skew

    @quietly
    def conf_int(
        self, alpha: float = 0.05, method: str = "percentile", *, derived: bool = False
    ) -> pd.DataFrame:
        """Return a confidence interval for each parameter.

        Parameters
        ----------
        alpha : float
            One minus the confidence level.
        method : {"percentile", "bca", "normal"}
            ``"bca"`` is Efron's bias-corrected and accelerated interval. ``"normal"`` is the
            estimate minus the bias, plus or minus z times ``bse``, as in He's paper. It is NaN for
            a quantity that is infinite in some replicate.
        derived : bool
            Give the intervals of the rows of ``results.derived``, in place of those of ``params``.

        Returns
        -------
        DataFrame
            The lower and the upper end, in columns 0 and 1.
        """
        draws, estimate, skew = self._replicates(derived)
        ends = bootstrap_interval(draws.to_numpy(), estimate, skew, alpha, method)
        for name, count in draws.isna().sum().items() if derived else ():
            if count:
                warn(
                    f"{name} does not exist in {count:,} of {len(draws):,} replicates, so its "
                    "interval describes only the samples in which it exists."
                )
        return pd.DataFrame(ends, draws.columns)

    @quietly
    def summary(
        self, alpha: float = 0.05, method: str = "percentile", *, derived: bool = False
    ) -> Report:
        """Tabulate each estimate with its bias, standard error and confidence interval.

        Parameters
        ----------
        alpha : float
            One minus the confidence level.
        method : {"percentile", "bca", "normal"}
            The kind of confidence interval, as in :meth:`conf_int`.
        derived : bool
            Tabulate the rows of ``results.derived``, in place of ``params``.

        Returns
        -------
        statsmodels.iolib.summary.Summary
            It prints as text, and has ``as_html`` and ``as_latex``.
        """
        draws, estimate, _ = self._replicates(derived)
        ends = self.conf_int(alpha, method, derived=derived)
        values = np.column_stack([estimate, draws.mean() - estimate, draws.std(), ends])
        lines = [
            [name, *map(number, line)] for name, line in zip(draws.columns, values, strict=True)
        ]
        headers = ["", "estimate", "bias", "std err", *interval_headers(alpha)]
        table = TextTable(lines, headers, f"{self.kind.capitalize()} Bootstrap")
        note = (
            f"{self.nrep:,} replicates: {self.n_failed:,} failed (no maximum) and are left out, "
            f"{self.n_boundary:,} are on a boundary. Intervals: {method}."
        )
        return Report([table], [note])


def bootstrap(fit: Fit, nrep: int, kind: str, rng: Seed, n_jobs: int) -> Bootstrap:
    """Refit ``nrep`` resamples, and warn of those without a finite maximum."""
    require_choice("kind", kind, ("parametric", "case"))
    refits = Refitter(fit, kind).run(nrep, rng, n_jobs, "Bootstrap")
    (good,), nrep = np.nonzero(~np.isnan(refits.thetas).any(axis=1)), len(refits.thetas)
    require_some(len(good), nrep)
    params = replicate_params(fit.layout, refits)[good]
    frame = pd.DataFrame(params, pd.Index(good, name="replicate"), fit.layout.names)
    boundaries = refits.boundaries.values()
    at_infinity = [boundary for boundary in boundaries if boundary.unbounded]
    if at_infinity:
        warn(
            f"In {len(at_infinity):,} replicates {listing(at_infinity[0].unbounded)} are "
            "infinite, so their bias and standard error mean nothing. Use percentile or profile "
            "intervals.",
            BoundaryWarning,
        )
    derive = partial(derived_replicates, fit, refits.thetas[good])
    return Bootstrap(frame, fit.params, acceleration(fit), kind, nrep, len(boundaries), derive)
