"""A few weighted rows that stand for many, in sums of smooth functions of a censoring time.

The E-step of a right-censored row, or of an entry time, is such a function if the rows share their
parameters. Rows are binned, and each bin becomes the two-point Gauss rule of its own times, which
has the same first three moments. The error falls as the fourth power of the bins' width.
"""

from collections.abc import Callable

import numpy as np

from survem._data.intervals import Intervals, Kind
from survem._likelihood.blocks import Block
from survem._likelihood.law import Group
from survem._likelihood.likelihood import Likelihood
from survem._likelihood.sampling import LARGE
from survem._likelihood.single import SingleLaw
from survem._numerics.quadrature import Rules
from survem._types import Array

_FEWEST_ROWS, _LEAST_GAIN, _STEERING_ROWS = 2_000, 3, 2_000


def thinned_blocks(
    likelihood: Likelihood, theta: Array, rules: Rules, is_complete: Callable[[Block], bool]
) -> list[Block]:
    """Return the blocks for an E-step: the likelihood's own, or thinned ones if that gains."""
    law = likelihood.law
    if law.has_costly_e_step and rules.only_steers and likelihood.size > LARGE:
        step = likelihood.size // _STEERING_ROWS
        return [x if is_complete(x) else _every(step, x) for x in likelihood.blocks]
    if not isinstance(law, SingleLaw) or likelihood.size < _FEWEST_ROWS or likelihood.covariates:
        return likelihood.blocks
    if law.family.kinks:
        return likelihood.blocks
    params = likelihood.layout.predictors(theta, {})
    blocks = [block for block in likelihood.blocks if not is_complete(block)]
    result = [block for block in likelihood.blocks if is_complete(block)]
    result += [block for block in blocks if block.group.times.kind is not Kind.RIGHT]
    for window in (False, True):
        alike = [
            block
            for block in blocks
            if block.group.times.kind is Kind.RIGHT and block.group.window == window
        ]
        if not alike:
            continue
        log_times = np.concatenate([block.group.times.log_lower for block in alike])
        z = law.family.log_cumhazard(log_times, *params)
        # The terms change over a unit of log H where H is small, and of H where it is large.
        bins = (z + np.exp(z)) / rules.bin_width
        if not np.ptp(bins) * 2 * _LEAST_GAIN < len(bins):
            result += alike
            continue
        weight = np.concatenate([block.weight for block in alike])
        nodes, counts = _two_point_rules(log_times, weight, (bins - bins.min()).astype(np.intp))
        intervals = Intervals(Kind.RIGHT, np.exp(nodes), np.full(len(nodes), np.inf))
        result.append(Block(Group(np.arange(len(nodes)), intervals, counts, window), counts, {}))
    return result


def _every(step: int, block: Block) -> Block:
    """Let evenly spaced rows stand for a large block. Fisher's identity removes the error."""
    group, step = block.group, min(step, len(block.weight) // 200)
    # Rows with a high count, or with a rare level, must not be passed over.
    designs = list(block.designs.values())
    if step < 2 or np.ptp(block.weight) or not all(type(x) is np.ndarray for x in designs):
        return block
    rare = sum((np.abs(x).max(axis=0) > 4 for x in designs), np.zeros(len(block.weight))) > 0
    (rows,) = (rare | (np.arange(len(rare)) % step == 0)).nonzero()
    weight = block.weight[rows] * np.where(rare[rows], 1, step)
    thinned = Group(np.asarray(group.rows)[rows], group.times.take(rows), weight, group.window)
    return Block(thinned, weight, {i: design[:, rows] for i, design in block.designs.items()})


def _two_point_rules(x: Array, weight: Array, bins: Array) -> tuple[Array, Array]:
    """Return the nodes and the weights of each bin's two-point Gauss rule.

    With the bin's mean m and central moments m2 and m3, let a = m3 / (2 m2) and r = sqrt(a² + m2).
    The nodes are m + a ± r, and they have the proportions (1 ∓ a / r) / 2 of the bin's weight.
    """
    total = np.bincount(bins, weight)
    mean = np.bincount(bins, weight * x) / total
    gaps = x - mean[bins]
    squares = weight * gaps * gaps
    variance, third = np.bincount(bins, squares) / total, np.bincount(bins, squares * gaps) / total
    a = np.where(variance > 0, third / (2 * variance), 0.0)
    r = np.sqrt(a**2 + variance)
    upper = np.where(r > 0, (1 - a / r) / 2, 0.5)
    nodes = np.append(mean + a - r, mean + a + r)
    counts = np.append(total * (1 - upper), total * upper)
    return nodes[counts > 0], counts[counts > 0]
