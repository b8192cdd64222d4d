"""What a lifetime distribution must define."""

from __future__ import annotations

import itertools
from abc import ABC, abstractmethod
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from survem._numerics.autodiff import Jet, value_of, where
from survem._numerics.roots import newton_root
from survem._types import Predictors, Value


class Family(ABC):  # noqa: B024
    """A lifetime distribution, defined by its hazard.

    Subclass it, name the parameters and write ``log_hazard`` and ``log_cumhazard``. Both take
    the log of the time and then the log of each parameter. Write them with arithmetic and
    NumPy's elementwise functions: survem differentiates them exactly.

    Attributes
    ----------
    parameters : tuple of str
        The names of the parameters, all positive. The first is ``"scale"``, and time must
        enter only as time / scale.
    survival : str
        The survival function as the summary prints it.

    See Also
    --------
    LifetimeModel : Turns a family into a model.

    Examples
    --------
    >>> import numpy as np
    >>> class Rayleigh(survem.Family):
    ...     parameters = ("scale",)
    ...
    ...     def log_hazard(self, log_time, log_scale):
    ...         return np.log(2) + log_time - 2 * log_scale
    ...
    ...     def log_cumhazard(self, log_time, log_scale):
    ...         return 2 * (log_time - log_scale)
    >>> class Model(survem.LifetimeModel):
    ...     family = Rayleigh()
    >>> Model([1, 7]).fit().params.round(2).to_dict()
    {'scale': 5.0}
    """

    parameters: ClassVar[tuple[str, ...]] = ("scale", "shape")
    survival: ClassVar[str] = "exp(-H(t/scale))"

    # Subclasses name their own parameters, which no single signature can describe.
    if TYPE_CHECKING:
        log_hazard: Any
        log_cumhazard: Any
    else:

        @abstractmethod
        def log_hazard(self, log_time: Value, *log_params: Value) -> Value:
            """Return the log of the hazard.

            Parameters
            ----------
            log_time : array_like
                The log of the time.
            *log_params : array_like
                The logs of the parameters, in the order of ``parameters``.

            Returns
            -------
            array_like
                log h(t), in the shape to which the arguments broadcast.
            """

        @abstractmethod
        def log_cumhazard(self, log_time: Value, *log_params: Value) -> Value:
            """Return the log of the cumulative hazard.

            Parameters
            ----------
            log_time : array_like
                The log of the time.
            *log_params : array_like
                The logs of the parameters, in the order of ``parameters``.

            Returns
            -------
            array_like
                log H(t), in the shape to which the arguments broadcast.
            """

    def log_time_at(self, log_cumhazard: Value, *log_params: Value) -> Value:
        """Invert ``log_cumhazard``. Override it with a closed form to make EM faster.

        Parameters
        ----------
        log_cumhazard : array_like
            The log of the cumulative hazard.
        *log_params : array_like
            The logs of the parameters, in the order of ``parameters``.

        Returns
        -------
        array_like
            The log of the time at which H has the given value.
        """
        return solved_log_time(self, log_cumhazard, log_params, value_of(log_params[0]))

    def starts(self, log_weibull_shape: float) -> list[tuple[float, ...]]:
        """List starting values for the logs of the parameters after ``scale``.

        Every start is tried, and the best maximum is kept.

        Parameters
        ----------
        log_weibull_shape : float
            The log of the shape of a rough Weibull fit to the data.

        Returns
        -------
        list of tuple of float
            Each start has a value for every parameter after ``scale``.
        """
        others = len(self.parameters) - 1
        return list(itertools.product((0.0, -2.0, 2.0), repeat=others))[:27]


def solved_log_time(
    family: Family, log_cumhazard: Value, log_params: Predictors, start: Value
) -> Value:
    """Solve log H(t) = ``log_cumhazard`` for log t by Newton's method, from a first guess.

    The slope of log H in log t is t h(t) / H(t).
    """
    values = [value_of(param) for param in log_params]
    finite = np.isfinite(log_cumhazard)
    target = np.where(finite, log_cumhazard, 0.0)

    def gap_and_slope(log_time: Value) -> tuple[Value, Value]:
        reached = family.log_cumhazard(log_time, *values)
        return reached - target, np.exp(log_time + family.log_hazard(log_time, *values) - reached)

    root: Value = newton_root(gap_and_slope, start)
    if any(type(param) is Jet for param in log_params):
        # Each Newton step from the root makes one more order of derivative exact.
        slope = gap_and_slope(root)[1]
        for _ in range(2):
            root = root - (family.log_cumhazard(root, *log_params) - target) / slope
    return where(finite, root, log_cumhazard)
