"""The E-step that all models share: Q as a sum over rows.

A law's ``e_step`` lists, for each row i, the values k that its missing data may take. Each comes
with an expected count w_ik, given the data and the current θ, and with its complete log-likelihood
l_ik as a function of a new θ'. Then

    Q(θ' | θ) = Σ_i Σ_k w_ik(θ) l_ik(θ').

The values k may be components or causes, or the nodes of a quadrature rule over a censored
lifetime. For a row that stands for n_i units, Σ_k w_ik = n_i. For a truncation window W_i, the
values are those of the unseen units, and Σ_k w_ik = n_i (1 - P(W_i)) / P(W_i). A row with nothing
missing adds its observed log-likelihood, as does -log P(W_i) under ``latent="conditional"``.

See Dempster, Laird and Rubin (1977).
"""

from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from functools import cached_property
from typing import Any

from survem._likelihood.blocks import BLOCK_ROWS, Block, summed_by_block
from survem._likelihood.law import CONDITIONAL, Completion
from survem._likelihood.likelihood import Likelihood
from survem._likelihood.sums import Derivatives, Sums
from survem._likelihood.thinning import thinned_blocks
from survem._numerics.autodiff import zero_unless
from survem._numerics.quadrature import FINE, Rules
from survem._types import Array, Value

_NODES_PER_BLOCK = 60_000
# Beyond this the nodes are made afresh for each evaluation, which keeps memory flat.
_MOST_ROWS_TO_KEEP, _MOST_NODES_TO_KEEP = 20_000, 10_000_000


class Expectation:
    """Q, the expected complete log-likelihood given the data and a current theta."""

    def __init__(self, likelihood: Likelihood, theta: Array, rules: Rules = FINE) -> None:
        self.likelihood, self.theta, self._rules = likelihood, theta, rules
        self._kept: list[tuple[Block, Completion]] | None = None
        #: Whether any row has missing data. It is known once Q has been evaluated.
        self.anything_missing = False

    @cached_property
    def _blocks(self) -> list[Block]:
        return thinned_blocks(self.likelihood, self.theta, self._rules, self._is_complete)

    def _is_complete(self, block: Block) -> bool:
        """Tell whether a block's term in Q is its observed one, as -log P(window) may be."""
        law = self.likelihood.law
        return (block.group.window and law.latent == CONDITIONAL) or law.is_complete(block.group)

    def _fresh_completions(self, blocks: Sequence[Block]) -> Iterator[tuple[Block, Completion]]:
        law, layout = self.likelihood.law, self.likelihood.layout
        size = min(_NODES_PER_BLOCK // law.nodes_per_row(self._rules), BLOCK_ROWS)
        for block in blocks:
            if self._is_complete(block):
                yield block, Completion((), adds_to_observed=True)
                continue
            self.anything_missing = True
            for part in block.split(size):
                predictors = layout.predictors(self.theta, part.designs)
                yield part, law.e_step(part.group, predictors, self._rules)

    def summed(self, function: Callable[[Iterable[tuple[Block, Completion]]], Any]) -> Any:
        """Add up a function of blocks and their completions."""
        most_rows = _MOST_NODES_TO_KEEP // self.likelihood.law.nodes_per_row(self._rules)
        if self._kept is None and self.likelihood.size <= min(most_rows, _MOST_ROWS_TO_KEEP):
            self._kept = list(self._fresh_completions(self._blocks))
        if self._kept is not None:
            return function(self._kept)
        return summed_by_block(
            lambda some: function(self._fresh_completions(some)),
            self._blocks,
            self.likelihood.size,
        )

    def add_block(
        self,
        sums: Sums,
        block: Block,
        completion: Completion,
        theta: Array,
        order: int,
        held: Collection[str],
    ) -> list[tuple[Array, Value]]:
        """Add a block's part of Q, and return its pairs of w and l.

        The counts w have the shape (rows,), or (nodes, rows) for a quadrature rule.
        """
        if completion.adds_to_observed:
            sums.add(
                self.likelihood.term(block, theta, order, held), block.signed_weight, block.designs
            )
        predictors = self.likelihood.layout.predictors(theta, block.designs, order, held)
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
        self.likelihood.counter.count()

        def sum_over(completions: Iterable[tuple[Block, Completion]]) -> Derivatives:
            sums = Sums(self.likelihood.layout)
            for block, completion in completions:
                self.add_block(sums, block, completion, theta, order, held)
            return sums.result()

        return self.summed(sum_over)


class _OverPartitions(Expectation):
    """The sum of each partition's Q. A partition keeps nothing, so it repeats the E-step."""

    def evaluate(self, theta: Array, order: int = 2, held: Collection[str] = ()) -> Derivatives:
        self.likelihood.counter.evaluations += 1
        total, incomplete = self.likelihood.summed(_q, self.theta, self._rules, theta, order, held)
        self.anything_missing = bool(incomplete)
        return total


def _q(part: Likelihood, current: Array, rules: Rules, *at: Any) -> tuple[Derivatives, int]:
    expectation = Expectation(part, current, rules)
    return expectation.evaluate(*at), int(expectation.anything_missing)


def e_step(likelihood: Likelihood, theta: Array, rules: Rules = FINE) -> Expectation:
    """Return Q( · | theta), with integrals over the missing data taken by the given rules."""
    return (Expectation if likelihood.in_memory else _OverPartitions)(likelihood, theta, rules)
