"""Lifetime models in the style of statsmodels, fitted by EM or by Newton-Raphson."""

from survem import datasets
from survem._data.design import Design
from survem._errors import BoundaryWarning, DataError, NoMaximumError
from survem._families.base import Family
from survem._models.base import LifetimeModel
from survem._models.discrete import DiscreteWeibull
from survem._models.early_failure import InstantaneousWeibull, PerturbedGamma, PerturbedWeibull
from survem._models.mixtures import WeibullCure, WeibullMixture
from survem._models.pairs import MarshallOlkinWeibull
from survem._models.single import (
    Exponential,
    Gamma,
    LogLogistic,
    LogNormal,
    Weibull,
    WeibullExtension,
)
from survem._plots.ttt import plot_ttt
from survem._results.comparison import compare
from survem._simulation.study import monte_carlo
from survem._storage.files import load

__version__ = "0.1.0"

__all__ = [
    "BoundaryWarning",
    "DataError",
    "Design",
    "DiscreteWeibull",
    "Exponential",
    "Family",
    "Gamma",
    "InstantaneousWeibull",
    "LifetimeModel",
    "LogLogistic",
    "LogNormal",
    "MarshallOlkinWeibull",
    "NoMaximumError",
    "PerturbedGamma",
    "PerturbedWeibull",
    "Weibull",
    "WeibullCure",
    "WeibullExtension",
    "WeibullMixture",
    "compare",
    "datasets",
    "load",
    "monte_carlo",
    "plot_ttt",
]
