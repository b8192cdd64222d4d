"""What follows from a survival function, worked out numerically and without survem."""

import numpy as np
from outputs import TIMES

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(12)
_LADDER = 2.0 ** np.r_[-36:-3:1.5, -3:4:0.25, 4:120:2]


class Curves:
    """``survival(times)`` has a line for each row, and may bend at the ``ages``."""

    def __init__(self, scenario, survival, ages=()):
        self.survival = lambda times: np.atleast_2d(survival(list(times)))
        self.times, self.discrete = TIMES * scenario.typical, scenario.case.discrete
        known = scenario.case.options | scenario.keywords | dict(scenario.fit.params)
        start = known.get("start", 0) + known.get("threshold", 0)
        bends = [0, start, start + known.get("width", 0), *ages, *self.times]
        bends += [*known.get("knots", ()), *known.get("breaks", ())]
        self.cuts = np.union1d(bends, start + scenario.typical * _LADDER)

    def density(self):
        if self.discrete:
            return self.survival(self.times - 1) - self.survival(self.times)
        step = 1e-5 * self.times
        return (self.survival(self.times - step) - self.survival(self.times + step)) / (2 * step)

    def moments(self, order=1):
        """Return E min(T, t) ^ order, the integral of S d(t ^ order), at each time and infinity."""
        if self.discrete:
            cuts = np.arange(1000.0)
            pieces = self.survival(cuts[:-1]) * np.diff(cuts**order)
        else:
            cuts, half = self.cuts, np.diff(self.cuts)[:, None] / 2
            nodes = cuts[:-1, None] + half * (1 + _NODES)
            heights = self.survival(nodes.ravel()).reshape(-1, *nodes.shape)
            pieces = (heights * order * nodes ** (order - 1) * half) @ _WEIGHTS
        whole = np.where(pieces[:, -1] > pieces[:, -2], np.inf, pieces.sum(axis=1))
        return np.column_stack([pieces @ (cuts[1:, None] <= self.times), whole])

    def predictions(self, age):
        """Return each prediction but the quantiles, by ``which``."""
        survival, density, areas = self.survival(self.times), self.density(), self.moments()
        far, farther = self.survival([1e50, 1e100]).T
        return {
            "survival": survival,
            "cdf": 1 - survival,
            "cumhazard": -np.log(survival),
            "density": density,
            "hazard": density / (survival + density * self.discrete),
            "cure": np.where(np.isclose(far, farther, rtol=1e-9, atol=0), far, 0)[:, None],
            "rmst": areas[:, :-1],
            "mean": areas[:, -1:],
            "remaining": areas[:, -1:] - age,
        }

    def shares_failed(self, quantiles, probs):
        """Return the share nearest to each of ``probs`` that F passes at that row's quantile."""
        nearby = np.minimum(np.multiply.outer([1 - 1e-9, 1 + 1e-9], quantiles), 1e60)
        every = 1 - self.survival(nearby.ravel()).reshape(-1, *nearby.shape)
        before, after = np.einsum("isij->sij", every)
        # F jumps from 0 at a mass at time 0, and to 1 at a mass at infinity.
        return np.clip(probs, before * (quantiles > 0), np.where(quantiles < np.inf, after, 1))
