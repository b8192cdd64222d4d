"""The E-step, and Louis' information from the same missing data."""

from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np

from survem._likelihood.blocks import BLOCK_ROWS, Block, summed_by_block
from survem._likelihood.law import CONDITIONAL, Completion
from survem._likelihood.likelihood import Likelihood
from survem._likelihood.single import SingleLaw
from survem._likelihood.sums import Derivatives, Sums, by_row
from survem._numerics.autodiff import Gradient, Hessian, Jet, add_outer, zero_unless
from survem._numerics.linalg import relative_eigenvalues
from survem._numerics.quadrature import FINE, Rules
from survem._types import Array, Value

_NODES_PER_BLOCK = 120_000
# Beyond this the nodes are made afresh for each pass, which keeps memory flat.
_MOST_ROWS_TO_KEEP = 20_000
_FEWEST_ROWS_TO_THIN = 2_000


class LouisInformation(NamedTuple):
    """The expected complete information, the part of it that is missing, and the score."""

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


class Expectation:
    """Q, the expected complete log-likelihood given the data and a current theta."""

    def __init__(self, likelihood: Likelihood, theta: Array, rules: Rules = FINE) -> None:
        self._likelihood = likelihood
        self._theta = theta
        self._rules = rules
        self._kept: list[tuple[Block, Completion]] | None = None
        self.anything_missing = False

    @cached_property
    def _blocks(self) -> list[Block]:
        likelihood, law = self._likelihood, self._likelihood.law
        if (
            not isinstance(law, SingleLaw)
            or likelihood.size < _FEWEST_ROWS_TO_THIN
            or likelihood.covariates
        ):
            return likelihood.blocks
        params = likelihood.layout.predictors(self._theta, {})
        incomplete = [block for block in likelihood.blocks if not self._is_complete(block)]
        complete = [block for block in likelihood.blocks if self._is_complete(block)]
        return complete + law.thinned(incomplete, params, self._rules)

    def _is_complete(self, block: Block) -> bool:
        """Tell whether a block's term in Q is its observed one, as -log P(window) may be."""
        law = self._likelihood.law
        return (block.group.window and law.latent == CONDITIONAL) or law.is_complete(block.group)

    def _complete(self, block: Block) -> Completion:
        predictors = self._likelihood.layout.predictors(self._theta, block.designs)
        return self._likelihood.law.e_step(block.group, predictors, self._rules)

    def _fresh_completions(self, blocks: Sequence[Block]) -> Iterator[tuple[Block, Completion]]:
        size = min(_NODES_PER_BLOCK // self._likelihood.law.nodes_per_row(self._rules), BLOCK_ROWS)
        for block in blocks:
            if self._is_complete(block):
                yield block, Completion((), adds_to_observed=True)
                continue
            self.anything_missing = True
            for part in block.split(size):
                yield part, self._complete(part)

    def _summed(self, function: Callable[[Iterable[tuple[Block, Completion]]], Any]) -> Any:
        """Add up a function of blocks and their completions."""
        if self._kept is None and self._likelihood.size <= _MOST_ROWS_TO_KEEP:
            self._kept = list(self._fresh_completions(self._blocks))
        if self._kept is not None:
            return function(self._kept)
        return summed_by_block(
            lambda some: function(self._fresh_completions(some)),
            self._blocks,
            self._likelihood.size,
        )

    def _add(
        self,
        sums: Sums,
        block: Block,
        completion: Completion,
        theta: Array,
        order: int,
        held: Collection[str],
    ) -> list[tuple[Array, Value]]:
        """Add a block's part of Q, and return each outcome's counts and log-likelihood."""
        if completion.adds_to_observed:
            sums.add(
                self._likelihood.term(block, theta, order, held), block.signed_weight, block.designs
            )
        predictors = self._likelihood.layout.predictors(theta, block.designs, order, held)
        terms = [
            (counts, zero_unless(counts, log_lik(predictors)))
            for counts, log_lik in completion.outcomes
            if counts.any()
        ]
        for counts, term in terms:
            sums.add(term, counts, block.designs)
        return terms

    def evaluate(self, theta: Array, order: int = 2, held: Collection[str] = ()) -> Derivatives:
        """Return Q at a new theta, with derivatives up to the given order."""
        self._likelihood.counter.count()

        def sum_over(completions: Iterable[tuple[Block, Completion]]) -> Derivatives:
            sums = Sums(self._likelihood.layout)
            for block, completion in completions:
                self._add(sums, block, completion, theta, order, held)
            return sums.result()

        return self._summed(sum_over)

    def information(self, held: Collection[str] = ()) -> LouisInformation:
        """Apply Louis' formula at the current theta.

        The missing information is the conditional variance of the complete score.
        """
        return self._summed(partial(self._information, held))

    def _information(
        self, held: Collection[str], completions: Iterable[tuple[Block, Completion]]
    ) -> LouisInformation:
        complete, missing = Sums(self._likelihood.layout), Sums(self._likelihood.layout)
        for block, completion in completions:
            terms = self._add(complete, block, completion, self._theta, 2, held)
            score: Gradient = {}
            for counts, term in terms:
                if type(term) is Jet:
                    squares: Hessian = {}
                    add_outer(squares, term.grad, term.grad)
                    missing.add_curvature(squares, counts, block.designs)
                    for i, part in term.grad.items():
                        score[i] = score.get(i, 0.0) + by_row(counts, part)
            # A row's own units are known in number, which lowers the variance. The units lost
            # to truncation are negative binomial in number, which raises it.
            means: Hessian = {}
            add_outer(means, score, score)
            sign = 1.0 if block.group.window else -1.0
            missing.add_curvature(means, np.divide(sign, block.weight), block.designs)
        expected = complete.result()
        return LouisInformation(-expected.hessian, missing.result().hessian, expected.gradient)


class _OverPartitions(Expectation):
    """The sum of each partition's Q. A partition keeps nothing, so each pass takes the E-step."""

    def evaluate(self, theta: Array, order: int = 2, held: Collection[str] = ()) -> Derivatives:
        self._likelihood.counter.evaluations += 1
        total, incomplete = self._likelihood.summed(
            _q, self._theta, self._rules, theta, order, held
        )
        self.anything_missing = bool(incomplete)
        return total

    def information(self, held: Collection[str] = ()) -> LouisInformation:
        return self._likelihood.summed(_information, self._theta, self._rules, held)


def _q(part: Likelihood, current: Array, rules: Rules, *at: Any) -> tuple[Derivatives, int]:
    expectation = Expectation(part, current, rules)
    return expectation.evaluate(*at), int(expectation.anything_missing)


def _information(part: Likelihood, theta: Array, rules: Rules, held: Any) -> LouisInformation:
    return Expectation(part, theta, rules).information(held)


def e_step(likelihood: Likelihood, theta: Array, rules: Rules = FINE) -> Expectation:
    """Take the E-step at theta."""
    return (Expectation if likelihood.in_memory else _OverPartitions)(likelihood, theta, rules)
