"""The profile likelihood of functions of single rows, under the covariance that the fit reports."""

from collections.abc import Callable, Mapping

import numpy as np

from survem._estimators.covariance import free_entries, invert_information
from survem._inference.fit import Fit
from survem._inference.hypotheses import OfPredictions
from survem._inference.prediction.delta import Function, RowParameters
from survem._inference.signed_root import SignedRoot, Solved
from survem._types import Array, Predictors


class RowProfile:
    """Some quantities, each with a column in ``designs``."""

    def __init__(self, fit: Fit, root: SignedRoot, designs: Mapping[int, Array]) -> None:
        layout, estimate = fit.layout, fit.estimate
        by_model = invert_information(-estimate.hessian, free_entries(layout, estimate.held))
        self._layout, self._root, self._designs = layout, root, designs
        self._reported, self._modelled = (
            RowParameters(layout, estimate.theta, each, designs)
            for each in (fit.covariance, by_model)
        )

    def errors(self, function: Function, size: int) -> tuple[Array, Array]:
        """Return the reported standard errors, and those from the model's information.

        A robust covariance stretches the signed root by their ratio.
        """
        reported, modelled = (x.error(function) for x in (self._reported, self._modelled))
        return np.resize(reported, size), np.resize(modelled, size)

    def solve(
        self,
        excess: Callable[[Predictors, Array, Array], Array],
        start: Array,
        se: Array,
        indices: Array,
        levels: Array,
    ) -> Solved:
        """Return where the signed root of each indexed quantity has its level.

        The first three arguments are those of ``OfPredictions``.
        """
        root, by_row = self._root, self._modelled.steps_for_curvature()
        steps = {i: np.resize(by_row[i], len(start)) for i in root.free_slots}
        hypotheses = OfPredictions(self._layout, excess, self._designs, steps, start, se)
        solved = Solved(np.empty(len(indices)), np.empty((len(indices), self._layout.size)))
        for part in root.batches(len(indices)):
            solved.values[part], solved.thetas[part] = root.solve(
                hypotheses, indices[part], levels[part]
            )
        return solved
