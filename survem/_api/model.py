"""The base class of every model: how a model is made, from data or to simulate from."""

from __future__ import annotations

from collections.abc import Callable, Collection, Mapping
from dataclasses import replace
from typing import Any, ClassVar, Self

import pandas as pd
import patsy
from numpy.typing import ArrayLike
from scipy import stats

from survem import _advice
from survem._api.background import check_expected_deaths, with_background
from survem._api.baselines import adapted, configured, options_of, require_complete
from survem._api.fit_methods import FitMethods
from survem._api.labels import Labels
from survem._api.likelihood_methods import LikelihoodMethods
from survem._api.origin import origin_options, with_origin
from survem._api.results import wrapped
from survem._api.stages import Arguments, is_recurrent, observed, transformed
from survem._dask.reading import read_partitions
from survem._data.background import background_option
from survem._data.design import Design
from survem._data.design_rows import DesignFunction
from survem._data.habits import refuse_foreign_keywords, warn_of_misplaced_status
from survem._data.links import LINKS, warn_of_pieces
from survem._data.request import (
    KEYWORDS,
    Request,
    keywords_among,
    request_from_arrays,
    request_from_formula,
)
from survem._data.sample import Sample, read_sample
from survem._errors import DataError, quietly, recording_warnings, require_keywords
from survem._families.base import Family
from survem._families.full import FullFamily, family_of
from survem._families.wrapped import Threshold
from survem._inference.fit import Fit
from survem._inference.limit_fit import before_limit
from survem._likelihood.constituent import Constituent
from survem._likelihood.hazard_intercept import shifts_without_intercept
from survem._likelihood.law import Law
from survem._likelihood.model_frame import ModelFrame, assemble
from survem._likelihood.partitioned import not_in_memory
from survem._likelihood.single import SingleLaw, ThresholdLaw
from survem._likelihood.specification import Specification
from survem._likelihood.totals import units_of
from survem._simulation.fleets import fleet_options
from survem._simulation.simulator import Simulator, draw_frame
from survem._storage import files
from survem._types import Array, Exog, Frame, Missing, Params, PerRow, Seed


class LifetimeModel(FitMethods, LikelihoodMethods):
    """The base of every model. Subclass it with a ``family`` to make a model of your own.

    Parameters
    ----------
    endog : array_like
        The times, or the lower ends of intervals. Pairs have two columns.
    exog : array_like, optional
        The design of the main formula, which acts on log time. As in statsmodels, no
        constant is added.
    status : array_like or str, optional
        1 or True for a failure at that time, 0 or False for a unit still running after it, or
        words whose meaning is plain. By default every unit failed.
    upper : array_like or str, optional
        In place of ``status``: the unit failed in (time, upper]. An equal end is an exact
        failure, a time of 0 or empty is left censoring, and an infinite or empty end is right
        censoring.
    entry : array_like or str, optional
        Left truncation: the unit is in the data only because it outlived this age.
    right_truncation : array_like or str, optional
        The unit is in the data only because it failed by this age.
    freq_weights : array_like or str, optional
        Counts. The results are those of repeating the rows.
    fixed : mapping, optional
        Known parameters or coefficients, by their names in ``params``, such as ``{"shape": 2}``.
    formulas : mapping, optional
        Covariates on other parameters, such as ``{"shape": "sex"}``. From arrays, give each design
        matrix. ``{"hazard": "x"}`` gives proportional hazards, in a continuous model with one
        component, among the units that can fail in a cure model, or for each competing cause. Write
        ``"1 + x"`` to add ``hazard_Intercept``, which a family needs unless its own parameters
        can multiply its hazard, as the Weibull's can. A model warns if it needs one and has none.
    subset : array_like or str, optional
        The rows to use: a mask, labels or an expression.
    missing : {"none", "raise", "drop"}
        Whether rows with a missing value are dropped and counted, or are an error.
    time_unit : str, optional
        The unit of timedelta columns, such as ``"D"``.
    offset : array_like or str, optional
        Added to log time with a coefficient of 1, as ``offset(x)`` in the formula is.
    sampling_weights : array_like or str, optional
        In place of ``freq_weights``: inverse probabilities of selection. The covariance is then a
        sandwich, and whatever needs a true likelihood is refused.
    threshold : bool or float, optional
        In those same models, a time before which no unit fails. True estimates it, as the interior
        local maximum between 0 and the first failure. Each competing cause has its own.
    unit_id : array_like or str, optional
        In a continuous model with one component, joins the rows (``entry``, time] of a unit whose
        covariates change. The main formula then follows Nelson's cumulative exposure.
    frailty : array_like or str, optional
        In such a model, names the clusters that share a gamma multiplier of the hazard.
    recurrent : bool
        With ``unit_id``, whether units are repaired and go on. The family's hazard is then the
        intensity of a Poisson process in the unit's age.
    background : array_like, str or LifeTable, optional
        Background mortality, in a continuous model with one component or in a cure model. The
        hazard is then a known expected rate plus the model's excess hazard, and predictions are of
        relative survival. Give each row's expected rate at its exit, per unit of time, or a
        :class:`LifeTable`, which also allows predictions for all causes.
    origin_delay : float, array_like, str or distribution, optional
        The unknown delay from the recorded time origin to the true origin. A number ``w`` stands
        for a delay that is uniform on (0, w). A distribution is one of SciPy's, or a fit's
        ``get_distribution()``. It needs a continuous model with one component.
    origin_known : array_like or str, optional
        True for the rows whose times are measured from the true origin.
    max_age : float, optional
        The true age past which failures are never recorded, such as the length of a warranty.
    **options
        The model's own arguments.

    Attributes
    ----------
    family : Family
        The distribution of a model with one component.

    Raises
    ------
    DataError
        If the input is wrong or ambiguous.

    Examples
    --------
    >>> class Mine(survem.LifetimeModel):
    ...     family = survem.Exponential.family
    >>> Mine([1, 2, 3], status=[1, 1, 0]).fit().params.round(2).to_dict()
    {'scale': 3.0}
    """

    __module__ = "survem"

    family: ClassVar[Family | type[Family]]
    #: The names of the model's own arguments.
    _options: ClassVar[tuple[str, ...]] = ()

    @quietly
    def __init__(
        self,
        endog: ArrayLike | stats.CensoredData,
        exog: Exog = None,
        *,
        status: PerRow | tuple[PerRow, PerRow] = None,
        upper: PerRow = None,
        entry: PerRow = None,
        right_truncation: PerRow = None,
        freq_weights: PerRow = None,
        fixed: Mapping[str, float] | None = None,
        formulas: Mapping[str, Any] | None = None,
        subset: PerRow = None,
        missing: Missing = "none",
        time_unit: str | None = None,
        offset: PerRow = None,
        sampling_weights: PerRow = None,
        unit_id: PerRow = None,
        frailty: PerRow = None,
        recurrent: bool = False,
        background: Any = None,
        origin_delay: Any = None,
        origin_known: PerRow = None,
        max_age: float | None = None,
        **options: Any,
    ) -> None:
        # statsmodels' constructor is not called: it would copy the data and take their SVD.
        given = keywords_among(locals()) | options
        request = endog if isinstance(endog, Request) else request_from_arrays(endog, exog, given)
        given["formulas"] = _mapping("formulas", formulas, '{"shape": "sex"}')
        with recording_warnings() as warned:
            if request.partitioned is not None:
                frame = read_partitions(self._read, request, given)
            else:
                frame = assemble(*self._read(request, **given), request.formula, time_unit)
            check_expected_deaths(frame)
        self._adopt(replace(frame, warnings=tuple(warned)) if warned else frame)

    @classmethod
    def _read(cls, request: Request, **given: Any) -> tuple[Specification, Sample]:
        """Read the constructor's arguments, for all the rows or for a partition of them."""
        fixed, formulas = given["fixed"], given["formulas"]
        links = {name: given[name] for name in LINKS if given[name] is not None}
        options = {name: value for name, value in given.items() if name not in KEYWORDS}
        # The law needs only to know of them.
        options |= {k: v if isinstance(v, str) else k for k, v in links.items()}
        options |= {"recurrent": True} if is_recurrent(given) else {}
        if given["background"] is not None:
            options["background"] = background_option(given["background"])
        options |= origin_options(given)
        warn_of_misplaced_status(request, given, cls.__name__)

        def read(law: Law | None, **labels: Any) -> Sample:
            if law and law.needs_all_rows and request.table.partition:
                raise not_in_memory(law.needs_all_rows)
            cls._check_request(request, given)
            shifts = shifts_without_intercept(law, formulas) if law else ()
            return read_sample(request, given, (law or Law).main, shifts, labels)

        specification, sample = cls._specified(read, fixed, formulas, options)
        if specification.law.needs_all_rows and request.table.partition:
            raise not_in_memory(specification.law.needs_all_rows)
        specification = adapted(specification, sample, formulas)
        # New rows may have columns of these names.
        specification.options.update(
            {k: sample.links[k].name for k, v in links.items() if not isinstance(v, str)}
        )
        if "unit_id" not in links and hasattr(cls, "family"):
            warn_of_pieces(sample.data)
        return specification, sample

    @classmethod
    def _specified(
        cls,
        read: Callable[..., Sample],
        fixed: Any,
        formulas: Collection[str],
        options: dict[str, Any],
    ) -> tuple[Specification, Sample]:
        """Make the law and read the rows, in the other order if the law depends on them."""
        specification = cls.specify(fixed, formulas, options)
        return specification, read(specification.law)

    @classmethod
    def from_formula(
        cls,
        formula: str,
        data: Frame,
        subset: PerRow = None,
        *,
        status: PerRow | tuple[PerRow, PerRow] = None,
        upper: PerRow = None,
        entry: PerRow = None,
        right_truncation: PerRow = None,
        freq_weights: PerRow = None,
        fixed: Mapping[str, float] | None = None,
        formulas: Mapping[str, str] | None = None,
        missing: Missing = "drop",
        time_unit: str | None = None,
        offset: PerRow = None,
        sampling_weights: PerRow = None,
        unit_id: PerRow = None,
        frailty: PerRow = None,
        recurrent: bool = False,
        background: Any = None,
        origin_delay: Any = None,
        origin_known: PerRow = None,
        max_age: float | None = None,
        eval_env: int | patsy.EvalEnvironment = 0,
        **kwargs: Any,
    ) -> Self:
        """Make a model from a formula and a frame.

        Parameters
        ----------
        formula : str
            The time and the terms that act on its log, such as ``"exit ~ sex"``.
        data : DataFrame
            The rows. It is never changed. A Dask frame is fitted where its partitions are.
        subset : array_like or str, optional
            The rows to use: a mask, labels or an expression.
        status, upper, entry, right_truncation, freq_weights, offset, sampling_weights : optional
            As in :class:`LifetimeModel`. Each may be a column name or an expression.
        unit_id, frailty : optional
            As in :class:`LifetimeModel`, and usually column names.
        recurrent, background, origin_delay, origin_known, max_age : optional
            As in :class:`LifetimeModel`.
        fixed, formulas, missing, time_unit : optional
            As in :class:`LifetimeModel`, but rows with a missing value are dropped by default.
        eval_env : int or patsy.EvalEnvironment
            Where to find variables that are not columns. By default, in the caller.
        **kwargs
            The model's own arguments.

        Returns
        -------
        LifetimeModel
            The model, ready to fit.

        Examples
        --------
        >>> frame = survem.datasets.load("channing")
        >>> model = survem.Weibull.from_formula("exit ~ sex", frame, status="status", entry="entry")
        >>> model.exog_names
        ['Intercept', 'sex[T.male]', 'shape']
        """
        namespace = (
            {} if eval_env == -1 else patsy.EvalEnvironment.capture(eval_env, reference=1).namespace
        )
        request = request_from_formula(formula, data, namespace)
        # A subclass's own defaults stand for what is not given.
        kwargs |= {k: v for k, v in keywords_among(locals()).items() if v is not None}
        model = cls(request, **kwargs)
        if (kept := model.data.model_frame.table) is not None:
            kept.detach()
        return model

    @classmethod
    def specify(
        cls, fixed: Any, formulas: Collection[str], options: dict[str, Any], truth: Any = None
    ) -> Specification:
        """Check the arguments that need no data. ``truth`` holds parameters to simulate from.

        :meta private:
        """
        options = options if truth is None else cls._options_for(truth, options)
        if truth is not None and is_recurrent(options):
            options = fleet_options(options, truth, fixed)
        elif truth is not None and set(LINKS) & set(options):
            raise DataError(
                "rvs and monte_carlo draw independent units, so they take no unit_id= or "
                "frailty=. The bootstrap of a fit simulates both."
            )
        refuse_foreign_keywords(set(options) - set(cls._options))
        baselines = cls._baselines(options)
        require_keywords(options, (*cls._options, *options_of(baselines), "threshold", *KEYWORDS))
        arguments = Arguments(_mapping("fixed", fixed, '{"shape": 2}'), formulas, options)
        baselines = configured(baselines, options, [*arguments.fixed, *formulas])
        families = {
            label: transformed(Constituent(baseline, label), arguments)
            for label, baseline in baselines.items()
        }
        law = observed(with_origin(cls._combined(families, arguments), options), options)
        law = with_background(law, options)
        if truth is not None:
            require_complete(law, "A simulation")
        return Specification.checked(cls, law, options, arguments.fixed, formulas)

    @classmethod
    def _baselines(cls, options: Mapping[str, Any]) -> dict[str, FullFamily]:
        """Return the families on which a hazard formula and a threshold may act, by label."""
        if not hasattr(cls, "family"):
            return {}
        return {"": family_of(cls.family, f"{cls.__name__}.family")}

    @classmethod
    def _combined(cls, families: Mapping[str, FullFamily], arguments: Arguments) -> Law:
        """Return the law that joins the transformed families."""
        family = family_of(families.get(""), f"{cls.__name__}.family")
        return ThresholdLaw(family) if isinstance(family, Threshold) else SingleLaw(family)

    @classmethod
    def _check_request(cls, request: Request, rows: Mapping[str, Any]) -> None:
        if len(request.times) != 1:
            raise DataError(
                f"{cls.__name__} takes one time for each row. Give the status as status=, "
                f"an upper end as upper=, and a sum as I(a + b). {_advice.TWO_TIMES}"
            )

    def _adopt(self, frame: ModelFrame) -> None:
        """Take on the data, and give the attributes that statsmodels expects."""
        self.data, self._frame = Labels(frame), frame
        rows = frame.likelihood if frame.in_memory else None
        self.formula, self.fixed = frame.formula, dict(frame.fixed)
        self.nobs, self.n_dropped, self.nparams = frame.nobs, frame.n_dropped, frame.layout.size
        self.df_model, self.df_resid = float(frame.layout.n_regressors), frame.nobs - self.nparams
        self.k_constant, self.k_extra = 1, self.nparams - frame.layout.n_regressors - 1
        design = None if rows is None else rows.covariates.get(frame.law.locations[0])
        self.endog = None if rows is None else rows.data.lower.T
        self.exog = None if design is None else design.T

    @classmethod
    def restored(cls, frame: ModelFrame, fit: Fit | None = None) -> Any:
        """Return the model of data that have been read already, or the results of its fit.

        :meta private:
        """
        model = cls.__new__(cls)
        cls._adopt(model, before_limit(frame))
        return model if fit is None else wrapped(cls.results_class(model, fit))

    @property
    def freq_weights(self) -> Array | None:
        """The count of each row in use, or None once the data are removed."""
        if not self._frame.in_memory:
            return None
        return units_of(replace(self._frame.likelihood.data, unit=None), self._frame.sampled).counts

    def __reduce__(self) -> tuple[Any, ...]:
        return files.reduce(self._frame)

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        return self.restored(self._frame.copied(memo))

    def __copy__(self) -> Self:
        return self.restored(self._frame)

    def initialize(self) -> None:
        """Do nothing: the constructor leaves the model ready."""

    @classmethod
    @quietly
    def rvs(
        cls,
        params: Params,
        size: int,
        design: Design | DesignFunction | None = None,
        rng: Seed = None,
        *,
        fixed: Mapping[str, float] | None = None,
        formula: str | None = None,
        formulas: Mapping[str, str] | None = None,
        **options: Any,
    ) -> pd.DataFrame:
        """Simulate a sample.

        Parameters
        ----------
        params : mapping or sequence
            The true parameters, by their names in the ``params`` of a fit. Without covariates, a
            row of ``results.derived`` may stand for a parameter that is left out, such as the
            discrete Weibull's ``q`` for ``scale``.
        size : int
            The number of units: before truncation with a ``Design``, and seen with a function.
        design : Design or callable, optional
            How units are censored and truncated. By default they are not. A function
            ``design(size, rng)`` returns a frame with a row for each unit, with any of the columns
            ``entry``, ``censoring`` and ``right_truncation``, and any covariates. Each row's
            lifetime is drawn within its truncation window.
        rng : int or numpy.random.Generator, optional
            The seed.
        fixed : mapping, optional
            Values for the parameters that ``params`` leaves out.
        formula : str, optional
            The terms that act on log time, such as ``"x + g"``, over a design function's frame.
        formulas : mapping, optional
            The terms of other parameters, such as ``{"shape": "g"}``.
        **options
            The model's own arguments.

        Returns
        -------
        DataFrame
            ``time``, ``status`` and ``entry``, and ``right_truncation`` if the design has it.
            Pairs have ``time1``, ``time2``, ``status1`` and ``status2``. The other columns of a
            design function's frame follow. With ``recurrent=True``, each ``unit`` has a row for
            each event, and one for the end of its observation.

        Examples
        --------
        >>> design = survem.Design(censoring=1.5)
        >>> survem.Weibull.rvs({"scale": 1, "shape": 2}, size=200, design=design, rng=0).shape
        (200, 3)
        """
        simulator = Simulator.of(cls, params, design, fixed, options, formula, formulas)
        return draw_frame(simulator, params, size, rng)

    @classmethod
    def _options_for(cls, params: Any, options: dict[str, Any]) -> dict[str, Any]:
        """Add those of the model's own arguments that the true parameters imply."""
        names = map(str, params.keys() if hasattr(params, "keys") else ())
        implied = any(name.rpartition("_")[2] == "threshold" for name in names)
        return {"threshold": True, **options} if implied else options


def _mapping(keyword: str, given: Any, example: str) -> dict[str, Any]:
    if given is not None and not isinstance(given, Mapping | pd.Series):
        raise DataError(f"{keyword} must be a mapping by parameter name, such as {example}.")
    return {} if given is None else dict(given.items())
