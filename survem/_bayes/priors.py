"""The prior of each parameter: the user's own, or a weakly informative default.

The defaults follow the data's time scale and the covariates' standard deviations, so that they do
not depend on units. A positive parameter is lognormal, a proportion is uniform, and a regression
coefficient is normal with the standard deviation 2.5 / sd(covariate). An intercept's prior
describes the unit at the mean covariates.
"""

from abc import abstractmethod
from collections.abc import Callable, Iterator, Mapping
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy import stats

from survem._data.distributions import as_frozen, describe, is_discrete, is_one_distribution
from survem._errors import DataError, require_choice
from survem._families.parameters import TIME_SHIFT
from survem._likelihood.flexible import flexible_baselines
from survem._likelihood.initial_estimate import InitialEstimate
from survem._likelihood.law import Law
from survem._likelihood.layout import Slot
from survem._likelihood.likelihood import Likelihood
from survem._likelihood.threshold import ceilings
from survem._numerics.links import IDENTITY, LOGIT
from survem._types import Array, Value

_COEFFICIENT_SD = 2.5


class Prior(NamedTuple):
    """A distribution for one of ``params``, cut down to the parameter's range.

    With a ``shift``, a function of the other link values, it is the distribution of the
    parameter after that is added on its link scale. ``subject`` then says what that is.
    ``source`` is the distribution as it was given, and ``distribution`` has a frozen one's methods.
    """

    source: Any
    distribution: Any
    lowest: float
    highest: float
    is_default: bool
    shift: Callable[[Array], Value] | None = None
    subject: str = ""
    #: Whether it describes the unit with the average shifts, as theta does, and not one with none.
    at_average: bool = False

    def __str__(self) -> str:
        subject = self.subject or " at the mean covariates" * self.at_average
        return describe(self.source) + subject + " (default)" * self.is_default


class Default(NamedTuple):
    """A default prior. ``shift`` and ``subject`` are as in ``Prior``."""

    source: Any
    shift: Callable[[Array], Value] | None = None
    subject: str = ""


class OwnPriors(Law):
    """A law with default priors of its own."""

    @abstractmethod
    def default_prior(self, likelihood: Likelihood, name: str) -> Default | None:
        """Return that of a parameter without covariates, or None for the usual one."""

    def prior_limit(self, likelihood: Likelihood, name: str, prior: Any) -> float:
        """Return the upper end to which a prior is cut down, or raise a ``DataError``."""
        return np.inf


def choose_priors(likelihood: Likelihood, given: Mapping[str, Any] | None) -> list[Prior]:
    """Return a prior for each of ``params``."""
    layout, given = likelihood.layout, {} if given is None else given
    if not isinstance(given, Mapping):
        raise DataError('priors must be a mapping by name, such as {"p": stats.beta(1, 2)}.')
    for name in given:
        require_choice("parameter in priors,", name, layout.names)
    priors = []
    for name, link, (default, shift, subject) in zip(
        layout.names, layout.links, _defaults(likelihood), strict=True
    ):
        source = given.get(name, default)
        if source is None and name not in given:
            raise DataError(
                f"{name} has no default prior, because a coefficient of the spline has covariates. "
                "Give a prior for each of the spline's parameters in priors=."
            )
        if not is_one_distribution(source) or is_discrete(source):
            raise DataError(
                f"The prior of {name} must be one frozen continuous distribution, such as "
                f"stats.gamma(2, scale=10), not {source!r}."
            )
        frozen = as_frozen(source)
        limit = link.highest
        if isinstance(likelihood.law, OwnPriors):
            limit = min(limit, likelihood.law.prior_limit(likelihood, name, frozen))
        lowest, highest = max(frozen.support()[0], link.lowest), min(frozen.support()[1], limit)
        if not frozen.cdf(highest) > frozen.cdf(lowest):
            raise DataError(
                f"The prior of {name} gives no weight to its range, {link.lowest:g} to {limit:g}. "
                "Check the prior's arguments."
            )
        prior = Prior(source, frozen, lowest, highest, is_default=name not in given)
        priors.append(prior._replace(shift=shift, subject=subject) if prior.is_default else prior)
    for change in layout.to_zero_covariates:
        slot = layout.by_name[change.target]
        for i in np.flatnonzero(layout.to_coefficients[:, slot.place.start]).tolist():
            priors[i] = priors[i]._replace(at_average=priors[i].is_default)
    return priors


def _defaults(likelihood: Likelihood) -> Iterator[Default]:
    law, highest = likelihood.law, ceilings(likelihood.law.thresholds, likelihood.data)
    log_time = InitialEstimate.of(likelihood.baseline).centre
    splines = _spline_defaults(likelihood)
    for slot in likelihood.layout.slots:
        parameter, sd = slot.parameter, slot.parameter.prior_sd
        centre = (
            log_time * (parameter.is_log_time and not parameter.is_shift)
            - log_time * parameter.is_log_rate
        )
        if slot.known is not None:
            continue
        if parameter.name in splines:
            yield from [splines[parameter.name]] * (slot.place.stop - slot.place.start)
        elif slot.basis is not None:
            yield from _coefficient_defaults(likelihood, slot, centre, sd)
        elif isinstance(law, OwnPriors) and (
            default := law.default_prior(likelihood, parameter.name)
        ):
            yield default
        elif parameter.name in highest:
            yield Default(stats.uniform(0, highest[parameter.name]))
        elif parameter.link == LOGIT:
            yield Default(stats.beta(1, 1))
        elif parameter.link == IDENTITY:
            yield Default(
                stats.norm(0, sd * (10 * np.exp(-log_time) if parameter.has_unit else 1.0))
            )
        elif parameter.is_log_time and TIME_SHIFT.name in likelihood.covariates:
            at_mean = Level(likelihood, law.main), " at the mean covariates"
            yield Default(stats.lognorm(sd, scale=np.exp(centre)), *at_mean)
        else:
            yield Default(stats.lognorm(sd, scale=np.exp(centre)))


def _spline_defaults(likelihood: Likelihood) -> dict[str, Default]:
    """Give each coefficient of a spline's orthonormal basis a normal prior.

    With the triangular R of that basis, the coefficient j is R_jj (gamma_j + a shift by the later
    gammas). These priors do not depend on the unit of time.
    """
    layout, defaults = likelihood.layout, dict[str, Default]()
    for constituent, baseline in flexible_baselines(likelihood.law):
        if (factor := baseline.to_orthonormal) is None:
            continue
        names = constituent.names[: len(factor)]
        if any(layout.by_name[name].basis or name in layout.offsets for name in names):
            defaults |= dict.fromkeys(names, Default(None))
            continue
        levels = [Level(likelihood, name) for name in names]
        for j, name in enumerate(names):
            sd = layout.by_name[name].parameter.prior_sd / factor[j, j]
            shift = partial(_weighted_sum, factor[j, j + 1 :] / factor[j, j], levels[j + 1 :])
            defaults[name] = Default(stats.norm(0, sd), shift, " in an orthonormal basis")
    return defaults


def _weighted_sum(weights: Array, levels: list["Level"], link_scale: Array) -> Value:
    return sum(weight * level(link_scale) for weight, level in zip(weights, levels, strict=True))


def _coefficient_defaults(
    likelihood: Likelihood, slot: Slot, centre: float, sd: float
) -> Iterator[Default]:
    """Yield the default prior of each coefficient of one parameter's linear predictor.

    ``centre`` and ``sd`` describe the linear predictor itself. A constant column is the intercept.
    Without one, the columns that add up to a constant, such as a factor's levels, each get its
    prior.
    """
    assert slot.basis is not None
    means, deviations = _column_moments(likelihood, slot.parameter.name)
    ones = slot.basis.coefficients[:, 0] * slot.basis.has_level
    for i, (mean, deviation) in enumerate(zip(means, deviations, strict=True)):
        if deviation <= 1e-12 * abs(mean):
            others = np.zeros(likelihood.layout.size)
            others[slot.place] = np.where(np.arange(len(means)) == i, 0.0, means / mean)
            yield Default(
                stats.norm(centre / mean, sd / abs(mean)),
                partial(np.inner, others),
                " at the mean covariates",
            )
        elif abs(ones[i]) * deviation > 1e-9:
            yield Default(stats.norm(centre * ones[i], sd * abs(ones[i])))
        else:
            yield Default(stats.norm(0, _COEFFICIENT_SD / deviation))


def _column_moments(likelihood: Likelihood, name: str) -> tuple[Array, Array]:
    """Return the weighted mean and standard deviation of each column of a parameter's design."""
    design, counts = likelihood.covariates[name], likelihood.data.counts
    means = np.average(design, axis=1, weights=counts)
    return means, np.sqrt(np.average((design - means[:, None]) ** 2, axis=1, weights=counts))


class Level:
    """A parameter's link value at the mean covariates, from a stack of link values."""

    def __init__(self, likelihood: Likelihood, name: str) -> None:
        slot = likelihood.layout.by_name[name]
        self._known, self._place = slot.known, slot.place
        self._means = np.ones(1) if slot.basis is None else _column_moments(likelihood, name)[0]

    def __call__(self, link_scale: Array) -> Value:
        return link_scale[:, self._place] @ self._means if self._known is None else self._known
