"""Louis' (1982) formula for the observed information, from the missing data of the E-step."""

from collections.abc import Collection, Iterable
from functools import partial
from typing import NamedTuple

import numpy as np

from survem._likelihood.blocks import Block
from survem._likelihood.expectation import Expectation
from survem._likelihood.law import Completion
from survem._likelihood.likelihood import Likelihood
from survem._likelihood.sums import Sums, by_row
from survem._numerics.autodiff import Gradient, Hessian, Jet, add_outer
from survem._numerics.linalg import relative_eigenvalues
from survem._numerics.quadrature import Rules
from survem._types import Array

_ROUNDING = 1e-14


class LouisInformation(NamedTuple):
    """The complete and the missing information (p, p), and the score (p,), all by theta."""

    complete: Array
    missing: Array
    score: Array

    @property
    def observed(self) -> Array:
        """The observed information, by the missing-information principle."""
        return self.complete - self.missing

    def fraction_missing(self, free: Array) -> float:
        """Return the largest eigenvalue of inverse(complete) @ missing, among free entries."""
        block = np.ix_(free, free)
        return float(relative_eigenvalues(self.missing[block], self.complete[block]).max(initial=0))


def louis_information(
    likelihood: Likelihood, theta: Array, rules: Rules, held: Collection[str]
) -> LouisInformation:
    """Take an E-step at theta on rows that are in memory, and apply Louis' formula."""
    q = Expectation(likelihood, theta, rules)
    information = q.summed(partial(louis_formula, q, held))
    # If every outcome is certain, the two terms of the variance cancel only to within rounding.
    rounding = _ROUNDING * np.abs(np.diag(information.complete))
    if np.all(np.abs(np.diag(information.missing)) <= rounding):
        return information._replace(missing=np.zeros_like(information.missing))
    return information


def louis_formula(
    q: Expectation, held: Collection[str], completions: Iterable[tuple[Block, Completion]]
) -> LouisInformation:
    """Return the two terms of: observed = E[complete information] - Var[complete score].

    Both are conditional on the data. In the notation of ``expectation``, let s_ik = ∇l_ik be the
    complete score of a value of the missing data, and m_i = Σ_k w_ik s_ik. Then

        complete = -∇²Q = -Σ_i Σ_k w_ik ∇²l_ik
        missing  = Σ_i [Σ_k w_ik s_ik s_ik' ∓ m_i m_i' / n_i]

    The sign is minus for a row's own n_i units, whose number is known. It is plus for the units
    that a truncation window hid, whose number is negative binomial.
    """
    complete, missing = Sums(q.likelihood.layout), Sums(q.likelihood.layout)
    for block, completion in completions:
        m: Gradient = {}
        variance: Hessian = {}
        for w, log_lik in q.add_block(complete, block, completion, q.theta, 2, held):
            score = log_lik.grad if type(log_lik) is Jet else {}
            for i, s_i in score.items():
                m[i], weighted = m.get(i, 0.0) + by_row(w, s_i), w * s_i
                for j in (j for j in score if j >= i):
                    variance[i, j] = variance.get((i, j), 0.0) + by_row(weighted, score[j])
        sign = np.divide(1.0 if block.group.window else -1.0, block.weight)
        add_outer(variance, {i: sign * m_i for i, m_i in m.items()}, m)
        missing.add_curvature(variance, np.ones(len(sign)), block.designs)
    expected = complete.result()
    return LouisInformation(-expected.hessian, missing.result().hessian, expected.gradient)
