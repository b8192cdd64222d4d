"""Fixed rules that integrate many rows at once, with nodes that can be kept and reused.

The integrands have logarithmic singularities at or near an end, which double-exponential rules
tolerate (Takahasi and Mori, "Double exponential formulas for numerical integration").
"""

from typing import NamedTuple

import numpy as np
from scipy import special

from survem._types import Array


class Rule(NamedTuple):
    """Nodes and weights of an expectation. The weights add up to one."""

    nodes: Array
    weights: Array


def _exponential_rule(step: float, first: float, last: float) -> Rule:
    """Return the trapezoidal rule in g for a unit exponential, after x = exp(g - exp(-g))."""
    grid = np.arange(first, last + step / 2, step)
    nodes = np.exp(grid - np.exp(-grid))
    weights = nodes * (1 + np.exp(-grid)) * np.exp(-nodes)
    return Rule(nodes, weights / weights.sum())


def _logit_rule(step: float, reach: float) -> Rule:
    """Return the tanh-sinh rule for a uniform u, after logit(u) = pi sinh(g)."""
    grid = np.arange(-reach, reach + step / 2, step)
    logits = np.pi * np.sinh(grid)
    weights = np.cosh(grid) * special.expit(logits) * special.expit(-logits)
    return Rule(logits, weights / weights.sum())


class Rules(NamedTuple):
    """Rules of one accuracy for a unit exponential and for a uniform variable.

    The uniform's nodes are its logits, so that both u and 1 - u keep their digits.
    ``bin_width`` is how far apart, in log H, rows may be and still be summed as one bin.
    """

    exponential: Rule
    uniform: Rule
    bin_width: float

    @property
    def only_steers(self) -> bool:
        """Whether the rules are so coarse that they only choose the direction of a step."""
        return self.bin_width >= COARSE.bin_width

    def truncated_exponential(self, log_limit: Array) -> Rule:
        """Return a rule for the log of a unit exponential that is below ``exp(log_limit)``.

        The nodes run down the first axis, and the limits along the second.
        """
        logits = self.uniform.nodes[:, None]
        limit = np.exp(np.maximum(log_limit, -600.0))
        below = special.expit(logits) * -np.expm1(-limit)
        above = special.expit(-logits) + special.expit(logits) * np.exp(-limit)
        nodes = np.where(below < 0.5, -np.log1p(-below), -np.log(above))
        log_nodes = np.log(nodes) + np.minimum(log_limit + 600.0, 0.0)
        return Rule(log_nodes, self.uniform.weights[:, None])


#: About eleven digits. Louis' formula cancels as many as the missing fraction has nines.
FINE = Rules(_exponential_rule(0.1, -3.4, 3.8), _logit_rule(0.1, 3.2), 0.01)

#: About eight digits, from a third of the nodes.
MEDIUM = Rules(_exponential_rule(0.25, -3.0, 3.25), _logit_rule(0.2, 2.8), 0.02)

#: About four digits, which is enough to choose the direction of a step.
COARSE = Rules(_exponential_rule(0.5, -2.5, 3.0), _logit_rule(0.4, 2.4), 0.1)

#: About two digits, which is enough near the maximum of many rows.
CRUDE = Rules(_exponential_rule(1.0, -1.2, 1.8), _logit_rule(0.6, 1.8), 0.1)

#: A unit exponential under an integrand with a heavy tail, such as a moment.
LONG_EXPONENTIAL = _exponential_rule(0.1, -3.6, 6.5)
