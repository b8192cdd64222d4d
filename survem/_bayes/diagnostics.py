"""Posterior moments, and how far they can be trusted."""

import copy
from typing import NamedTuple

import numpy as np
from scipy import fft

from survem._bayes.adaptation import effective_size
from survem._bayes.pmc import Particles
from survem._errors import quietly
from survem._types import Array

_LEAST_ESS, _MOST_RHAT = 400, 1.01


class Diagnostics(NamedTuple):
    """The posterior mean and sd, effective sample size, Monte Carlo error and R-hat, of shape (d,).

    Importance sampling has no R-hat, and MCMC has no marginal likelihood, ``log_evidence``.
    """

    mean: Array
    sd: Array
    ess: Array
    mcse: Array
    rhat: Array | None = None
    log_evidence: float | None = None

    def complaint(self, names: list[str], sampler: str, proposal: str) -> str | None:
        """Say what is wrong with the draws and what to change, if anything is."""
        slowest = int(np.argmin(self.ess))
        worst = 1.0 if self.rhat is None else np.nan_to_num(self.rhat, nan=np.inf).max()
        if self.ess[slowest] >= _LEAST_ESS and worst <= _MOST_RHAT:
            return None
        if self.rhat is None:
            fault = (
                "The importance weights have collapsed: their effective sample size is "
                f"{self.ess[0]:.0f}."
            )
        else:
            fault = (
                f"The chains mix poorly: R-hat reaches {worst:.3f}, and the effective sample size "
                f"of {names[slowest]} is {self.ess[slowest]:.0f}."
            )
        if proposal == "prior":
            return f'{fault} Use proposal="adaptive", or increase draws=.'
        return (
            f'{fault} Increase draws=, try sampler="{"pmc" if sampler == "mh" else "mh"}", or '
            "give narrower priors."
        )


def _autocovariance(draws: Array, axis: int = -1) -> Array:
    """Return sum_t (x_t - mean)(x_(t+k) - mean) / n at every lag k, by the Fourier transform."""
    size = draws.shape[axis]
    padded = fft.next_fast_len(2 * size)
    power = np.abs(fft.rfft(draws - draws.mean(axis, keepdims=True), padded, axis)) ** 2
    return fft.irfft(power, padded, axis).take(range(size), axis) / size


@quietly
def chain_diagnostics(params: Array) -> Diagnostics:
    """Summarise MCMC draws of shape (chains, draws, d), with ArviZ's bulk ESS and split R-hat."""
    from arviz_stats.base import array_stats

    # ArviZ's own autocovariance switches the warning filters, which is not safe among threads.
    statistics = copy.copy(array_stats)
    statistics.autocov = _autocovariance
    axes, by_parameter = {"chain_axis": -2, "draw_axis": -1}, np.moveaxis(params, -1, 0)
    mean, sd = params.mean(axis=(0, 1)), params.std(axis=(0, 1), ddof=1)
    # ArviZ takes values that are all very small to be constant.
    standard = (by_parameter - mean[:, None, None]) / np.where(sd > 0, sd, 1.0)[:, None, None]
    halves = (
        standard
        if len(params) > 1
        else np.concatenate(np.split(standard[..., params.shape[1] % 2 :], 2, axis=-1), axis=1)
    )
    ess = statistics.ess(standard, method="bulk", **axes)
    mcse, rhat = statistics.mcse(standard, method="mean", **axes), statistics.rhat(halves, **axes)
    return Diagnostics(mean, sd, np.where(sd > 0, np.nan_to_num(ess), 1.0), mcse * sd, rhat)


def population_diagnostics(params: Array, population: Particles) -> Diagnostics:
    """Summarise particles of shape (n, d), whose importance weights w_i add up to 1.

    The mean is m = sum(w_i x_i), and the variance sum(w_i (x_i - m)^2). The Monte Carlo variance of
    m is sum(w_i^2 (x_i - m)^2), by the delta method for a ratio.
    """
    weights, params = population.weights[population.weights > 0], params[population.weights > 0]
    mean = weights @ params
    squares = (params - mean) ** 2
    ess = np.full(len(mean), effective_size(weights))
    sd, mcse = np.sqrt(weights @ squares), np.sqrt(weights**2 @ squares)
    return Diagnostics(mean, sd, ess, mcse, log_evidence=population.log_evidence)
