"""The lifetime in the non-mixture cure model: the first of a Poisson number of latent lifetimes.

Let that number have the mean m, and each latent lifetime the survival function S0 = 1 - F0 and the
hazard h0. A unit then has the cumulative hazard m F0, and is cured if the number is 0. A
susceptible unit, whose number is at least 1, has

    S(t) = (exp(m S0) - 1) / (exp(m) - 1),    F(t) = (1 - exp(-m F0)) / (1 - exp(-m)),
    h(t) = h0 m S0 / (1 - exp(-m S0)).

S keeps its digits late in life and F early, so each is used there.
"""

import numpy as np

from survem._families.composite import MixtureLifetime, PointLifetime
from survem._families.full import FullFamily
from survem._families.parametric import FamilyLifetime
from survem._numerics.special import (
    log_cdf_from,
    log_cumhazard_from,
    log_expm1_exp,
    log_exprel,
    log_log1p_exp,
)
from survem._types import Array, Predictors, Value


class FirstOfPoisson(FullFamily):
    """A susceptible unit. Its parameters are log m, and then those of the ``latent`` family."""

    def __init__(self, latent: FullFamily) -> None:
        self.latent = latent
        self.may_be_defective = latent.may_be_defective
        self.has_steep_onset, self.kinks = latent.has_steep_onset, latent.kinks

    def log_hazard(self, log_time: Value, log_mean: Value, *params: Value) -> Value:
        still_to_come = np.exp(log_mean + self.latent.log_sf(log_time, params))
        return self.latent.log_hazard(log_time, *params) - log_exprel(-still_to_come)

    def log_cumhazard(self, log_time: Value, log_mean: Value, *params: Value) -> Value:
        return _from_latent(self.latent.log_cumhazard(log_time, *params), log_mean)

    def log_time_at(self, log_cumhazard: Value, *log_params: Value) -> Value:
        log_mean, *params = log_params
        log_cdf = log_cumhazard_from(log_cdf_from(log_cumhazard) + log_cdf_from(log_mean))
        log_sf = log_log1p_exp(log_expm1_exp(log_mean) - np.exp(log_cumhazard))
        return self.latent.log_time_at(_from_tails(log_cdf - log_mean, log_sf - log_mean), *params)

    def log_never(self, params: Predictors) -> Value:
        log_mean, *others = params
        return -np.exp(_from_latent(np.log(-self.latent.log_never(others)), log_mean))


class NonMixtureLifetime(MixtureLifetime):
    """Any unit, cured or susceptible, with the closed forms of S(t) = exp(-m F0(t))."""

    def __init__(self, susceptible: FirstOfPoisson, log_mean: Value, params: Predictors) -> None:
        super().__init__(
            (-np.exp(log_mean), log_cdf_from(log_mean)),
            (PointLifetime(np.inf), FamilyLifetime(susceptible, [log_mean, *params])),
        )
        self._log_mean, self._latent = log_mean, FamilyLifetime(susceptible.latent, params)

    def log_sf(self, time: Value) -> Array:
        return np.exp(self._log_mean) * np.expm1(self._latent.log_sf(time))

    def log_sf_before(self, time: Value) -> Array:
        return self.log_sf(time)

    def log_hazard(self, time: Value) -> Array:
        return self._log_mean + self._latent.log_pdf(time)

    def log_pdf(self, time: Value) -> Array:
        return self.log_hazard(time) + self.log_sf(time)

    def time_at(self, log_sf: Value) -> Array:
        cdf = -log_sf * np.exp(-self._log_mean)
        return np.where(
            cdf >= 1, np.inf, self._latent.time_at(np.log1p(-np.where(cdf < 1, cdf, 0.5)))
        )


def _from_latent(latent_log_cumhazard: Value, log_mean: Value) -> Value:
    """Return log H, given log H0."""
    log_cdf = log_cdf_from(log_mean + log_cdf_from(latent_log_cumhazard)) - log_cdf_from(log_mean)
    log_sf = log_expm1_exp(log_mean - np.exp(latent_log_cumhazard)) - log_expm1_exp(log_mean)
    return _from_tails(log_cdf, log_sf)


def _from_tails(log_cdf: Value, log_sf: Value) -> Value:
    """Return log H from log F or from log S, whichever has more digits."""
    return np.where(log_cdf < -1, log_cumhazard_from(log_cdf), np.log(-log_sf))
