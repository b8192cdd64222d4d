"""SciPy's two kinds of distribution behind one interface, that of the frozen ones.

SciPy 1.15 added random variables, such as ``stats.Normal(mu=0, sigma=2)``, with other method names.
"""

import io
import pickle
from typing import Any

import numpy as np
from scipy import stats

from survem._types import Array

_GENERATORS = (stats.rv_continuous, stats.rv_discrete)
_FROZEN_FORMS = {
    "Normal": lambda normal: stats.norm(normal.mu, normal.sigma),
    "Uniform": lambda uniform: stats.uniform(uniform.a, uniform.b - uniform.a),
    "Binomial": lambda binomial: _freeze(stats.binom, binomial),
}


def is_frozen(source: object) -> bool:
    """Tell whether this is one of SciPy's frozen distributions, such as ``stats.norm(0, 2)``."""
    return isinstance(getattr(source, "dist", None), _GENERATORS)


def is_random_variable(source: object) -> bool:
    """Tell whether this is one of SciPy's random variables, whose base class is not public."""
    methods = ("support", "logpdf", "cdf", "ccdf", "icdf", "sample")
    return not isinstance(source, type) and all(hasattr(source, name) for name in methods)


def is_one_distribution(source: Any) -> bool:
    """Tell whether this is a distribution of either kind, and no array of them."""
    return (is_frozen(source) or is_random_variable(source)) and not np.ndim(source.support()[0])


def is_discrete(source: Any) -> bool:
    """Tell whether a distribution of either kind is discrete."""
    if is_frozen(source):
        return isinstance(source.dist, stats.rv_discrete)
    return any(cls.__name__ == "DiscreteDistribution" for cls in type(source).__mro__)


def frozen_equivalent(source: Any) -> Any | None:
    """Return the frozen distribution that equals one of either kind, if there is one."""
    if is_frozen(source):
        return source
    cls = type(source)
    if cls.__name__ in _FROZEN_FORMS and cls is getattr(stats, cls.__name__, None):
        return _FROZEN_FORMS[cls.__name__](source)
    # make_distribution builds its class from the private methods of the generator that it is given.
    for method in vars(cls).values():
        generator = getattr(method, "__self__", None)
        if isinstance(generator, _GENERATORS) and method.__name__.startswith("_"):
            return _freeze(generator, source)
    return None


def _freeze(generator: Any, variable: Any) -> Any:
    shapes = [float(getattr(variable, name)) for name in shape_names(generator)]
    if isinstance(generator, stats.rv_discrete):
        # NumPy's samplers refuse a count that is a float.
        return generator(*(int(shape) if shape.is_integer() else shape for shape in shapes))
    return generator(*shapes)


def shape_names(generator: Any) -> list[str]:
    """Return the names of the shapes of a generator, such as ``stats.beta``."""
    return (generator.shapes or "").replace(",", " ").split()


def histogram_of(generator: Any) -> tuple[Array, Array]:
    """Return the densities and the edges of an ``rv_histogram``, which SciPy does not publish."""
    edges = np.asarray(vars(generator)["_hbins"], float)
    return generator.pdf((edges[1:] + edges[:-1]) / 2), edges


def as_frozen(source: Any) -> Any:
    """Return a distribution of either kind with the method names of a frozen one."""
    return frozen_equivalent(source) or _Renamed(source)


def describe(source: Any) -> str:
    """Write a distribution of either kind on one line."""
    if not is_frozen(source):
        text = " ".join(str(source).split())
        return text.replace("( ", "(").replace("[ ", "[").replace(", ]", "]").replace(", )", ")")
    arguments = [f"{value:.4g}" for value in source.args] + [
        f"{name}={value:.4g}" for name, value in source.kwds.items()
    ]
    return f"{source.dist.name}({', '.join(arguments)})"


class _Renamed:
    """A random variable under the method names of a frozen distribution."""

    def __init__(self, variable: Any) -> None:
        self._variable, self._discrete = variable, is_discrete(variable)
        self.support, self.ppf = variable.support, variable.icdf
        self.pdf, self.logpdf = variable.pdf, variable.logpdf

    def _stepped(self, x: Array) -> Array:
        # A discrete random variable may interpolate between whole numbers.
        return np.floor(x) if self._discrete else x

    def cdf(self, x: Array) -> Array:
        return self._variable.cdf(self._stepped(x))

    def sf(self, x: Array) -> Array:
        return self._variable.ccdf(self._stepped(x))

    def rvs(self, size: int, random_state: np.random.Generator) -> Array:
        return self._variable.sample(size, rng=random_state)


def picklable(source: Any) -> Any:
    """Return what any pickler can write, and what then loads as the source."""
    return _Pickled(source) if is_random_variable(source) else source


class _Pickled:
    """Random variables hold lambdas and local classes, which only cloudpickle can write."""

    def __init__(self, variable: Any) -> None:
        self._variable = variable

    def __reduce__(self) -> tuple[Any, ...]:
        try:
            from cloudpickle import Pickler
        except ImportError:
            # joblib used to carry a copy, where it now requires the package.
            from joblib.externals.cloudpickle import Pickler  # type: ignore[no-redef]

        class KeepingNormals(Pickler):
            def reducer_override(self, value: Any) -> Any:
                # Pickle calls Normal.__new__ without arguments, which makes a standard normal.
                if type(value) is stats.Normal:
                    return object.__new__, (stats.Normal,), vars(value)
                return super().reducer_override(value)

        content = io.BytesIO()
        KeepingNormals(content).dump(self._variable)
        return pickle.loads, (content.getvalue(),)
