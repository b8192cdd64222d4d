# What type checkers and editors see. __init__.py imports these names on first use.
from survem import datasets as datasets
from survem._data.design import Design as Design
from survem._errors import BoundaryWarning as BoundaryWarning
from survem._errors import DataError as DataError
from survem._errors import NoMaximumError as NoMaximumError
from survem._families.base import Family as Family
from survem._models.base import LifetimeModel as LifetimeModel
from survem._models.discrete import DiscreteWeibull as DiscreteWeibull
from survem._models.early_failure import InstantaneousWeibull as InstantaneousWeibull
from survem._models.early_failure import PerturbedGamma as PerturbedGamma
from survem._models.early_failure import PerturbedWeibull as PerturbedWeibull
from survem._models.mixtures import WeibullCure as WeibullCure
from survem._models.mixtures import WeibullMixture as WeibullMixture
from survem._models.pairs import MarshallOlkinWeibull as MarshallOlkinWeibull
from survem._models.single import Exponential as Exponential
from survem._models.single import Gamma as Gamma
from survem._models.single import LogLogistic as LogLogistic
from survem._models.single import LogNormal as LogNormal
from survem._models.single import Weibull as Weibull
from survem._models.single import WeibullExtension as WeibullExtension
from survem._plots.ttt import plot_ttt as plot_ttt
from survem._results.comparison import compare as compare
from survem._simulation.monte_carlo import monte_carlo as monte_carlo
from survem._storage.files import load as load

__version__: str
