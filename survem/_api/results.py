"""What ``fit`` returns."""

from __future__ import annotations

import copy
import os
from collections.abc import Sequence
from functools import cached_property
from typing import IO, Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from statsmodels.base import wrapper

from survem._api.at_infinity import RefusesAtInfinity
from survem._api.bootstrap import Bootstrap, bootstrap
from survem._api.decision_methods import DecisionMethods
from survem._api.estimates import Estimates
from survem._api.prediction_methods import PredictionMethods
from survem._api.recurrent_methods import REPORTED_PLOTS, RecurrentMethods
from survem._api.validation import Validation
from survem._dask.by_row import DaskRows
from survem._data.observations import Observations
from survem._data.sample import Sample
from survem._display.frames import FrameReport
from survem._display.html_report import html_report
from survem._display.summary import summarise, summarise_in_frames
from survem._display.tables import Report
from survem._errors import quietly
from survem._inference import null_model
from survem._inference.frailties import frailty_frame
from survem._inference.held_out import read_held_out
from survem._inference.information import Information
from survem._inference.prediction.derived import derived_frame
from survem._inference.resampling.goodness import GoodnessOfFit, goodness_of_fit
from survem._inference.resampling.likelihood_ratio import LikelihoodRatio, likelihood_ratio
from survem._inference.residuals import residuals
from survem._likelihood.components import Membership
from survem._storage import files
from survem._types import (
    BandMethod,
    Exog,
    Frame,
    PerRow,
    Seed,
)


class LifetimeResults(PredictionMethods, Estimates, RecurrentMethods, DecisionMethods):
    """A fitted model, with its estimates, confidence intervals, tests, predictions and plots.

    It also has the attributes and methods of statsmodels' likelihood results.

    Attributes
    ----------
    params, bse : Series
        The estimates and their standard errors.
    llf, aic, aicc, bic : float
        The maximised log-likelihood, and the information criteria.
    nobs : float
        The number of units, which is the sum of ``freq_weights``.
    mle_retvals : dict
        How the fit went. ``converged``, ``iterations``, ``evaluations`` (of the likelihood) and
        ``seconds`` describe the method's own run. ``search_evaluations`` and ``search_seconds``
        describe the search for the highest maximum. ``start`` says where the method began, and
        ``latent`` names the complete data of EM and of Louis' formula.

    Examples
    --------
    >>> fit = survem.Weibull(survem.datasets.load("wang")["time"]).fit()
    >>> fit.conf_int().loc["shape"].round(2).tolist()
    [0.77, 1.69]
    """

    @property
    @quietly
    def history(self) -> pd.DataFrame:
        """The log-likelihood and the parameters at the start and after each iteration."""
        estimate, layout = self.record.estimate, self.record.layout
        values = np.column_stack([estimate.values, layout.params(estimate.path)])
        if estimate.overshoot is not None:
            values = np.vstack([values, [-np.inf, *estimate.overshoot]])
        return pd.DataFrame(
            values, pd.RangeIndex(len(values), name="iteration"), ["llf", *layout.names]
        )

    @property
    @quietly
    def information(self) -> Information:
        """The complete, missing and observed information, by Louis' formula."""
        return Information.of(self.record)

    @property
    @quietly
    def derived(self) -> pd.DataFrame:
        """The mean life (MTTF), the median life and the literature's other parameters.

        Each has its standard error and its 95% confidence interval. With covariates, they are taken
        at the mean of each design column. In that mean a row counts by its weight, and the rows of
        a unit with time-varying covariates count by their lengths.
        """
        return derived_frame(self.record, 0.05)

    @property
    @quietly
    def membership(self) -> pd.DataFrame:
        """Each row's posterior probability of each component, or each failure's of each cause."""
        law = self.record.law
        if not isinstance(law, Membership):
            raise AttributeError(
                f"{type(self.model).__name__} has no components, and so no membership "
                "probabilities. Only models with several components or causes have them."
            )
        if self.record.data.partitioned:
            return DaskRows(self.record.data, self.record).mapped(lambda fit, _: fit.membership)
        rows = self.record.data.require_rows()
        probs = law.membership(
            rows.likelihood.data, rows.likelihood.row_predictors(self.record.estimate.theta)
        )
        return pd.DataFrame(probs.T, rows.labels(), list(self.record.law.components))

    @property
    @quietly
    def frailties(self) -> pd.Series:
        """The posterior mean of each cluster's frailty, the factor that multiplies its hazard."""
        if "frailty" not in self.record.data.options:
            raise AttributeError(
                "This model has no frailty=, and so no frailties. Name the column of clusters "
                "with frailty= when you make the model."
            )
        return frailty_frame(self.record, 0.05)["frailty"]

    @property
    @quietly
    def llnull(self) -> float:
        """The maximum log-likelihood of the same model and rows without any covariates.

        Fixed parameters stay fixed. The first use fits that model, and so needs the data.
        """
        return null_model.llnull(self.record)

    @property
    def llr(self) -> float:
        """The likelihood-ratio statistic of all the covariates, 2 (``llf`` - ``llnull``)."""
        null_model.require_testable(self.record)
        return null_model.statistic(self.llf, self.llnull)

    @property
    def llr_pvalue(self) -> float:
        """The chi-square p-value of ``llr``. Without covariates it is NaN."""
        return null_model.pvalue(self.llr, self.record.layout, self.cov_type)

    @property
    def fittedvalues(self) -> pd.Series:
        """The median lifetime of each fitted row, as ``predict`` gives it."""
        if self.record.data.partitioned:
            return DaskRows(self.record.data, self.record).mapped(lambda fit, _: fit.fittedvalues)
        labels, medians = self.record.data.require_rows().unit_labels(), self.predict()
        values = np.broadcast_to(medians.to_numpy(), len(labels))
        return pd.Series(values, labels, name=medians.name, copy=True)

    @property
    def quasi_llf(self) -> float | None:
        """The quasi-likelihood Q after ``method="quasi"``, and otherwise None."""
        return None if self.record.quasi is None else self.record.quasi.quasi_llf

    @property
    def dispersion(self) -> float | None:
        """The Pearson dispersion after ``method="quasi"``, and otherwise None."""
        return None if self.record.quasi is None else self.record.quasi.dispersion

    @cached_property
    @quietly
    def resid(self) -> pd.Series | pd.DataFrame:
        """The randomised quantile residuals, which are standard normal under the model.

        Where the time is censored or discrete, the residual is drawn from its possible range, with
        a fixed seed. A model of pairs has a column for each member. Recurrent events have a
        residual for each waiting time, with the label of the row that ends it.
        """
        if self.record.data.partitioned:
            dask_rows = DaskRows(self.record.data, self.record)
            return dask_rows.mapped_in_order(lambda fit, before: residuals(fit.record, before))
        return residuals(self.record)

    @quietly
    def summary(
        self,
        yname: str | None = None,
        xname: Sequence[str] | None = None,
        title: str | None = None,
        alpha: float = 0.05,
    ) -> Report:
        """Summarise the fit.

        A regression's summary shows the likelihood-ratio test of all the covariates, where that
        test is valid. The first call fits the model without covariates for it.

        Parameters
        ----------
        yname, title : str, optional
            Replace the name of the time, and the title.
        xname : list of str, optional
            Replace the names of the parameters.
        alpha : float
            One minus the level of the intervals.

        Returns
        -------
        statsmodels.iolib.summary.Summary
            It prints as text, and has ``as_html`` and ``as_latex``.
        """
        names = self.model.exog_names if xname is None else xname
        return summarise(self.record, yname, names, title, alpha)

    @quietly
    def summary2(
        self,
        yname: str | None = None,
        xname: Sequence[str] | None = None,
        title: str | None = None,
        alpha: float = 0.05,
        float_format: str | None = None,
    ) -> FrameReport:
        """Summarise the fit in data frames, as statsmodels' ``summary2`` does.

        Parameters
        ----------
        yname : str, optional
            Replaces the name of the time.
        xname : list of str, optional
            Replaces the names of the parameters.
        title : str, optional
            Replaces the title.
        alpha : float
            One minus the confidence level.
        float_format : str, optional
            Such as ``"%.4f"``. By default numbers show five significant digits.

        Returns
        -------
        statsmodels.iolib.summary2.Summary
            ``tables[0]`` describes the model and the data, and ``tables[1]`` holds the estimates as
            numbers.
        """
        names = self.model.exog_names if xname is None else xname
        return summarise_in_frames(self.record, yname, names, title, alpha, float_format)

    @quietly
    def report(
        self,
        path: str | os.PathLike[str],
        *,
        exog: Exog = None,
        prob: float | Sequence[float] = (0.01, 0.1, 0.5),
        alpha: float = 0.05,
        method: BandMethod | None = None,
        title: str | None = None,
    ) -> None:
        """Write a report in one HTML file, which opens offline and prints.

        The report has the warnings, the counts, the estimates, the B-lives with their confidence
        bounds, and plots. It says which parts a fit cannot give, and why.

        Parameters
        ----------
        path : path
            Where to write. A file that is already there is replaced only by a whole report.
        exog : DataFrame, optional
            The rows whose B-lives are given and drawn, such as a use level. By default each group
            of the data has its B-lives. With more than eight groups, the mean covariates are used.
        prob : float or list of float
            The proportions failed at the B-lives. The B10 life is 0.1.
        alpha : float
            One minus the confidence level of the two-sided intervals.
        method : {"wald", "profile", "calibrated"}, optional
            The kind of confidence interval. The default is calibrated below 50 failures, profile
            below 500, and Wald from 500, where the fit allows these. Plots take profile bands in
            place of calibrated bands.
        title : str, optional
            Replaces the title.

        Examples
        --------
        >>> import pathlib, tempfile
        >>> fit = survem.Weibull(survem.datasets.load("wang")["time"]).fit()
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     fit.report(pathlib.Path(folder, "report.html"), method="wald")
        """
        names = REPORTED_PLOTS if self.record.law.recurrent else self.reported_plots
        plots = {title: getattr(self, name) for title, name in names.items()}
        page = html_report(self.record, plots, exog, prob, alpha, method, title)
        files.write_whole(page.encode(), path)

    @quietly
    def bootstrap(
        self, nrep: int = 1000, kind: str = "parametric", rng: Seed = None, n_jobs: int = 1
    ) -> Bootstrap:
        """Refit the model to bootstrap samples, for standard errors and confidence intervals.

        Parameters
        ----------
        nrep : int
            The number of replicates.
        kind : {"parametric", "case"}
            Draw new lifetimes from the fit under the sample's censoring and truncation, or
            resample whole units.
        rng : int or numpy.random.Generator, optional
            The seed. The numbers do not depend on ``n_jobs``.
        n_jobs : int
            The number of joblib workers.

        Returns
        -------
        Bootstrap
            The estimates, with their bias, standard errors and intervals.

        Raises
        ------
        DataError
            If the fit did not converge, or has ``sampling_weights`` or fractional ``freq_weights``,
            or if its rows are in a Dask frame or were removed.
        NoMaximumError
            If the likelihood has no maximum in nearly every bootstrap sample.

        Examples
        --------
        >>> fit = survem.Weibull(survem.datasets.load("wang")["time"]).fit()
        >>> fit.bootstrap(200, rng=0).bse.round(1).to_dict()
        {'scale': 35.6, 'shape': 0.3}
        """
        return bootstrap(self.record, nrep, kind, rng, n_jobs)

    @quietly
    def gof(self, nrep: int = 499, rng: Seed = None, n_jobs: int = 1) -> GoodnessOfFit:
        """Test the goodness of fit by the Anderson-Darling statistic and a parametric bootstrap.

        The statistic allows for censoring and truncation. Each bootstrap sample is refitted, so the
        p-value allows for the estimated parameters.

        Parameters
        ----------
        nrep : int
            The number of bootstrap samples.
        rng : int or numpy.random.Generator, optional
            The seed. The numbers do not depend on ``n_jobs``.
        n_jobs : int
            The number of joblib workers.

        Returns
        -------
        GoodnessOfFit
            A named tuple of ``statistic``, ``pvalue``, ``nrep`` and ``n_failed``. A small p-value
            is evidence against the model.

        Raises
        ------
        DataError
            If the data cannot be resampled, as for :meth:`bootstrap`.

        Examples
        --------
        >>> fit = survem.Weibull(survem.datasets.load("aarset")["time"]).fit()
        >>> fit.gof(nrep=99, rng=0).pvalue
        0.01
        """
        return goodness_of_fit(self.record, nrep, rng, n_jobs)

    @quietly
    def validate(
        self,
        data: Frame,
        times: ArrayLike,
        *,
        time: PerRow = None,
        status: PerRow = None,
        weights: PerRow = None,
    ) -> Validation:
        """Score the predictions on other rows: the Brier score, concordance and calibration.

        Parameters
        ----------
        data : DataFrame
            Exact and right-censored rows without truncation, with the columns of the fitted rows.
            Rows with a missing value are dropped and counted.
        times : float or list of float
            The times at which to score the predicted survival.
        time, status : str or array_like, optional
            Each row's outcome, as a column name, an expression or an array. By default they are
            read as the fit read them. A model that was made from arrays needs them.
        weights : str or array_like, optional
            The rows' weights. By default they are the model's own, if the rows have those columns.

        Returns
        -------
        Validation
            It has ``brier`` and ``concordance`` by time, ``llf``, and ``plot()`` for calibration.

        Raises
        ------
        DataError
            If a row is truncated or interval-censored, if a time is beyond the follow-up, or if the
            model is of pairs, or has ``unit_id`` or an uncertain time origin.

        Examples
        --------
        >>> trial = survem.datasets.load("gbsg")
        >>> fit = survem.Weibull.from_formula("days ~ nodes", trial[::2], status="status").fit()
        >>> fit.validate(trial[1::2], [730, 1825]).brier.round(2).to_dict()
        {730.0: 0.21, 1825.0: 0.24}
        """
        sample = read_held_out(self.record.data, data, time, status, weights)
        sample.data = self._outcomes_of(sample)
        return Validation(self.record, sample, times)

    def _outcomes_of(self, sample: Sample) -> Observations:
        """Return other rows as the law takes them."""
        return sample.data

    @quietly
    def compare_lr_test(
        self,
        restricted: LifetimeResults,
        *,
        method: str = "auto",
        nrep: int = 499,
        rng: Seed = 0,
        n_jobs: int = 1,
    ) -> LikelihoodRatio:
        """Test a restricted fit of the same data against this fit, by the likelihood-ratio test.

        Parameters
        ----------
        restricted : LifetimeResults
            The fit of a model that is nested in this one.
        method : {"auto", "bootstrap"}
            ``"auto"`` refers the statistic to a chi-square distribution, or to an equal mixture of
            two if the restriction is on a boundary. Where neither holds, it uses a parametric
            bootstrap.
        nrep : int
            The number of bootstrap samples.
        rng : int or numpy.random.Generator
            The seed of the bootstrap, which is fixed by default.
        n_jobs : int
            The number of joblib workers.

        Returns
        -------
        statistic, pvalue, df : float
            A named tuple of twice the gain in log-likelihood, its p-value, and the number of extra
            parameters.

        Raises
        ------
        DataError
            If the models are not nested, the data differ, or a fit is not a maximum of a true
            likelihood.

        Examples
        --------
        >>> time = survem.datasets.load("wang")["time"]
        >>> survem.Weibull(time).fit().compare_lr_test(survem.Exponential(time).fit()).df
        1.0
        """
        return likelihood_ratio(
            self.record, unwrapped(restricted).record, method, nrep, rng, n_jobs
        )

    @quietly
    def remove_data(self) -> None:
        """Drop the rows, and keep all that the summary and new predictions need.

        Other results of the same model keep their data.
        """
        if not self.record.data.has_data:
            return
        self.record = null_model.without_rows(self.record)
        self.model = self.model.restored(self.record.data)
        self.endog = self.exog = None
        self._cache.clear()
        for name in ("resid", "_meat"):
            self.__dict__.pop(name, None)

    @quietly
    def save(self, fname: str | os.PathLike[str] | IO[bytes], remove_data: bool = False) -> None:
        """Save to a path or a binary file, for ``survem.load``.

        A file that is already there is replaced only once the new one is whole.

        Parameters
        ----------
        fname : path or file
            Where to write.
        remove_data : bool
            Call ``remove_data`` first.
        """
        # The rows go only once the file is written, so that a refusal loses nothing.
        reduce_now = remove_data and self.record.data.has_data
        files.save(null_model.without_rows(self.record) if reduce_now else self.record, fname)
        if remove_data:
            self.remove_data()

    @classmethod
    def load(cls, fname: Any) -> LifetimeResults:
        """Load saved results, as :func:`survem.load` does.

        Parameters
        ----------
        fname : path or file
            Where to read. Load only files that you trust, because loading runs code.

        Returns
        -------
        LifetimeResults
            The results, as they were saved.
        """
        return files.load(fname)

    def __reduce__(self) -> tuple[Any, ...]:
        return files.reduce(self.record)

    def __deepcopy__(self, memo: dict[int, Any]) -> LifetimeResults:
        data = self.record.data.copied(memo)
        # The memo now holds that copy, so the record's copy refers to it.
        return self.model.restored(data, copy.deepcopy(self.record, memo))

    def __copy__(self) -> LifetimeResults:
        return self.model.restored(self.record.data, self.record)


class LifetimeResultsWrapper(RefusesAtInfinity):
    """Labels the results with pandas."""

    _wrap_attrs = {  # noqa: RUF012
        **dict.fromkeys(("params", "bse", "pvalues", "tvalues", "bsejac", "bsejhj"), "columns"),
        **dict.fromkeys(("normalized_cov_params", "covjac", "covjhj"), "cov"),
    }
    _wrap_methods = {"conf_int": "columns"}  # noqa: RUF012

    def cov_params(
        self, r_matrix: Any = None, column: Any = None, *args: Any, **kwargs: Any
    ) -> Any:
        """Return the covariance of ``params``, or of linear combinations, as statsmodels does."""
        covariance = self._results.cov_params(r_matrix, column, *args, **kwargs)
        whole = r_matrix is None and column is None
        return self._results.model.data.wrap_output(covariance, "cov") if whole else covariance

    @property
    def use_t(self) -> bool:
        """Whether Wald tests and intervals use t and F. Setting it reaches the results inside."""
        return self._results.use_t

    @use_t.setter
    def use_t(self, value: bool) -> None:
        self._results.use_t = value

    def save(self, fname: Any, remove_data: bool = False) -> None:
        """Save to a path or a binary file, for ``survem.load``."""
        self._results.save(fname, remove_data)

    load = LifetimeResults.load

    def __reduce__(self) -> tuple[Any, ...]:
        return self._results.__reduce__()

    def __deepcopy__(self, memo: dict[int, Any]) -> Any:
        return self._results.__deepcopy__(memo)

    def __copy__(self) -> Any:
        return self._results.__copy__()

    def __repr__(self) -> str:
        model = self._results.model
        return (
            f"<{type(model).__name__} fit of {model.endog_names!r} by {self._results.method}: "
            "print its summary()>"
        )


wrapper.populate_wrapper(LifetimeResultsWrapper, LifetimeResults)


def wrapped(results: LifetimeResults) -> LifetimeResults:
    """Return results as users get them. The wrapper passes every name through."""
    return LifetimeResultsWrapper(results)


def unwrapped(results: Any) -> LifetimeResults:
    """Return the results inside a wrapper, or say that there are none."""
    inner = getattr(results, "_results", results)
    if not isinstance(inner, LifetimeResults):
        raise TypeError(
            f"Expected the results of a survem model's fit(), not {type(results).__name__}."
        )
    return inner
