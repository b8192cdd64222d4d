"""From the arguments of ``fit_bayes`` to the draws."""

import itertools
import time
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from survem._bayes.adaptation import adapt
from survem._bayes.diagnostics import (
    Diagnostics,
    chain_diagnostics,
    population_diagnostics,
)
from survem._bayes.gibbs import gibbs
from survem._bayes.metropolis import metropolis
from survem._bayes.pmc import pmc, resampled
from survem._bayes.priors import Prior, choose_priors
from survem._bayes.proposal import Proposal
from survem._bayes.target import Target
from survem._errors import DataError, require_choice
from survem._likelihood.components import MixtureLaw
from survem._likelihood.model_frame import ModelFrame, require_counts
from survem._limits import POSTERIOR_DRAWS, require_at_most, require_count
from survem._progress import progress_bar
from survem._types import Array, Seed

_PARTICLES, _DRAWS, _CHAINS, _WARMUP = 20_000, 1000, 16, 100


class Draws(NamedTuple):
    """What a sampler leaves. ``thetas`` has the axes (chain, draw, parameter)."""

    sampler: str
    proposal: str
    priors: Sequence[Prior]
    thetas: Array
    diagnostics: Diagnostics
    seconds: float


def sample_posterior(
    data: ModelFrame,
    sampler: str,
    priors: Mapping[str, Any] | None,
    rng: Seed,
    draws: int | None,
    chains: int | None,
    warmup: int | None,
    proposal: str,
) -> Draws:
    """Check the request, adapt the proposal, and run the sampler."""
    began = time.perf_counter()
    likelihood = data.likelihood
    generator = np.random.default_rng(rng)
    _check(data, sampler, proposal, chains is not None or warmup is not None)
    usual_draws, usual_chains = (_PARTICLES, 1) if sampler == "pmc" else (_DRAWS, _CHAINS)
    draws = require_count("draws", usual_draws if draws is None else draws, POSTERIOR_DRAWS, 4)
    chains = require_count("chains", usual_chains if chains is None else chains, 10_000)
    warmup = require_count("warmup", _WARMUP if warmup is None else warmup, POSTERIOR_DRAWS, 0)
    require_at_most("chains times draws", chains * draws, POSTERIOR_DRAWS)
    target = Target(likelihood, choose_priors(likelihood, priors))
    proposer = adapt(target, generator) if proposal == "adaptive" else Proposal(target, None)
    if sampler == "pmc":
        with progress_bar(draws, "Particles") as bar:
            population = pmc(proposer, draws, generator, bar)
        particles = target.thetas(population.points)
        thetas = particles[resampled(population.weights, draws, generator)][None]
        diagnostics = population_diagnostics(target.layout.params(particles), population)
    else:
        law = likelihood.law
        run = (
            gibbs(proposer, law, chains, warmup, generator)
            if sampler == "gibbs" and isinstance(law, MixtureLaw)
            else metropolis(proposer, chains, warmup, generator)
        )
        points = _kept(run, warmup, draws).reshape(-1, target.size)
        thetas = target.thetas(points).reshape(chains, draws, -1)
        diagnostics = chain_diagnostics(target.layout.params(thetas))
    return Draws(sampler, proposal, target.priors, thetas, diagnostics, time.perf_counter() - began)


def _check(data: ModelFrame, sampler: str, proposal: str, about_chains: bool) -> None:
    likelihood = data.likelihood
    require_counts(data, "A posterior")
    require_choice("sampler", sampler, ("pmc", "mh", "gibbs"))
    require_choice("proposal", proposal, ("adaptive", "prior"))
    if not likelihood.layout.size:
        raise DataError("Every parameter is fixed, so there is nothing to sample.")
    if sampler == "pmc" and about_chains:
        raise DataError(
            'chains and warmup apply to sampler="mh" and "gibbs". With "pmc", draws is the '
            "number of particles."
        )
    if sampler == "gibbs" and not isinstance(likelihood.law, MixtureLaw):
        raise DataError(
            f"The Gibbs sampler draws component labels, and {data.title} has none"
            f"{' that it can draw' * bool(likelihood.law.components)}. "
            'Use sampler="mh" or "pmc".'
        )
    if sampler == "gibbs" and (np.any(likelihood.data.counts % 1) or not likelihood.blocks):
        raise DataError(
            "The Gibbs sampler labels whole units with their components, but the counts have "
            'fractions or no row is informative. Use sampler="mh" or "pmc".'
        )


def _kept(run: Iterator[Array], warmup: int, draws: int) -> Array:
    """Return the points after warm-up, by chain and draw."""
    kept = []
    with progress_bar(warmup + draws, "Iterations") as bar:
        for iteration, points in enumerate(itertools.islice(run, warmup + draws)):
            bar.update()
            if iteration >= warmup:
                kept.append(points)
    return np.stack(kept, axis=1)
