"""The optimiser that checks survem's fits, and its test of a maximum.

On so few rows, a likelihood costs little more at many points than at one. So the runs of L-BFGS-B
wait for one another, each in a thread, and one call evaluates the next point of every run.
"""

from concurrent.futures import ThreadPoolExecutor
from queue import SimpleQueue

import numpy as np
import oracle
from scipy import optimize

REACH, OPTIONS = 15.0, {"ftol": 1e-13, "gtol": 1e-5, "maxiter": 120, "maxls": 10}


def local_maxima(function, names, starts, held=None):
    """Return the log-likelihood and the point at the end of each start's run, best first.

    ``held`` maps further parameters to their values in each run, which are returned too.
    """
    size, held = len(names), held or {}
    steps = 1e-6 * np.vstack([np.zeros(size), np.eye(size), -np.eye(size)])
    questions, answers = SimpleQueue(), [SimpleQueue() for _ in starts]

    def value_and_gradient(x, run):
        questions.put((run, x))
        values = answers[run].get()
        if not np.isfinite(values).all():
            return 1e6, np.zeros(size)
        return values[0], (values[1 : size + 1] - values[size + 1 :]) / 2e-6

    @np.errstate(all="ignore")
    def climb(run):
        settings = {"jac": True, "bounds": [(-REACH, REACH)] * size, "options": OPTIONS}
        try:
            return optimize.minimize(value_and_gradient, starts[run], run, "L-BFGS-B", **settings)
        finally:
            questions.put(None)

    with ThreadPoolExecutor(len(starts)) as pool:
        ends, runs = pool.map(climb, range(len(starts))), range(len(starts))
        while points := dict(filter(None, [questions.get() for _ in runs])):
            runs = sorted(points)
            params = oracle.natural(names, np.vstack([points[run] + steps for run in runs]))
            params |= {k: np.repeat(v[runs], len(steps))[:, None] for k, v in held.items()}
            try:
                values = -function(params).reshape(len(runs), -1)
            except BaseException:
                # Every thread must get an answer, or the pool would wait for ever.
                for answer in answers:
                    answer.put(None)
                raise
            for run, own in zip(runs, values, strict=True):
                answers[run].put(own)
    found = [(-end.fun, end.x, *own) for end, *own in zip(ends, *held.values(), strict=True)]
    return sorted(found, key=lambda maximum: -maximum[0])


def slope_and_hessian(function, names, x):
    """Return the first and second derivatives on the link scale, by central differences."""
    axes, signs = np.eye(len(x)), np.array([1, -1])

    def at(moves):
        points = x + moves.reshape(-1, len(x))
        return function(oracle.natural(names, points)).reshape(moves.shape[:-1])

    both_ways = signs[:, None, None] * axes
    corners = at(1e-4 * (both_ways[:, :, None, None] + both_ways))
    return signs @ at(5e-7 * both_ways) / 1e-6, np.einsum("a,aibj,b", signs, corners, signs) / 4e-8


def is_clear_maximum(function, names, x):
    """Tell whether a point is a clear maximum: no slope, and curved down in every direction."""
    slope, hessian = slope_and_hessian(function, names, x)
    return (
        np.abs(x).max() < 10
        and np.isfinite(hessian).all()
        and np.linalg.eigvalsh(-hessian)[0] > 0.02
        and slope @ np.linalg.solve(-hessian, slope) < 1e-6
    )
