"""Laws in which each unit belongs to one component. EM fills in which."""

from abc import abstractmethod
from functools import partial
from typing import cast

import numpy as np

from survem._data.intervals import Intervals, split_by_kind
from survem._data.observations import Observations
from survem._likelihood.law import Completion, Group, Law, Outcome, expected_counts, in_rows
from survem._likelihood.likelihood import Likelihood
from survem._numerics.autodiff import log_sum_exp
from survem._numerics.quadrature import Rules
from survem._types import Array, Predictors, Value


class Membership(Law):
    """A law in which each row has a probability for each of the ``components``."""

    @abstractmethod
    def membership(self, data: Observations, params: Predictors) -> Array:
        """Return those probabilities, a component to a line."""


class MixtureLaw(Membership):
    """A finite mixture, f(x) = sum_j w_j f_j(x). A subclass supplies log(w_j f_j) in ``log_joint``.

    The missing data are each unit's component, and the units lost to truncation.
    """

    imputes = "each unit's component"

    @abstractmethod
    def log_joint(self, component: int, intervals: Intervals, params: Predictors) -> Value:
        """Return the log of a component's weight times its density or probability."""

    def log_joints(self, intervals: Intervals, params: Predictors) -> list[Value]:
        """Return ``log_joint`` of every component."""
        return [self.log_joint(j, intervals, params) for j in range(len(self.components))]

    def log_prob(self, times: Intervals, params: Predictors, window: bool = False) -> Value:
        """Return log sum_j w_j f_j(x) for each row."""
        return log_sum_exp(self.log_joints(times, params))

    def e_step(self, group: Group, params: Predictors, rules: Rules) -> Completion:
        """Return the expected number of units in each component, at the current parameters.

        Write P_j(A) for component j's density at a failure time A, or its probability of a
        censoring interval A, and P(A) = sum_j w_j P_j(A). A row observed in A has

            z_j = w_j P_j(A) / P(A)

        units in component j, and adds sum_j z_j log(w_j P_j(A)) to Q. This is equation (7) of
        Muralidharan, Parikh and Lai, and step (B) of Naika and Pasha.

        A row with a truncation window W also stands for units that were never seen. For the
        interval B before W, and for the interval B after W, component j has w_j P_j(B) / P(W)
        such units in expectation, and each adds log(w_j P_j(B)) to Q.
        """
        own = self.log_joints(group.times, params)
        seen = log_sum_exp(own)
        parts = [(group.times, own)]
        if group.window:
            parts = [(part, self.log_joints(part, params)) for part in group.times.complement()]
        return Completion(
            [
                Outcome(expected_counts(group, joint - seen), partial(self.log_joint, j, intervals))
                for intervals, joints in parts
                for j, joint in enumerate(joints)
            ]
        )

    def posterior_probs(self, intervals: Intervals, params: Predictors) -> Array:
        """Return w_j P_j(A) / P(A) for each interval A, with shape (components, rows)."""
        joints = np.array(np.broadcast_arrays(*self.log_joints(intervals, params)))
        return np.exp(joints - log_sum_exp(list(joints)))

    def membership(self, data: Observations, params: Predictors) -> Array:
        result = np.empty((len(self.components), len(data)))
        for rows, intervals in split_by_kind(*data.within_window(), np.ones(len(data), bool)):
            result[:, rows] = self.posterior_probs(intervals, in_rows(params, rows))
        return result


def failures_owned(law: Membership, data: Observations, params: Predictors) -> Array:
    """Return the expected number of each row's failures in each component: (components, rows)."""
    failed = data.failed & data.informative
    return np.where(failed, law.membership(data, params) * data.counts, 0.0)


def failures_by_component(likelihood: Likelihood, theta: Array) -> Array:
    """Return how many failures each component holds in all."""
    law = cast(Membership, likelihood.law)
    return failures_owned(law, likelihood.data, likelihood.row_predictors(theta)).sum(axis=1)


def failures_needed(n_regressors: int) -> float:
    """Return the fewest failures on which a component with so many regressors can rest."""
    # Each regressor lets a narrow component pass through one more failure, and near several.
    return 2.5 + 5 * n_regressors


def as_factor(expression: str) -> str:
    """Bracket a survival function, unless it is one exponential."""
    return expression if expression.startswith("exp(") else f"({expression})"
