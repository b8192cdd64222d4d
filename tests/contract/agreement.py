"""Comparisons that report every output that disagrees, and not only the first."""

import contextlib

import numpy as np


@contextlib.contextmanager
def comparing(rtol, atol=0.0):
    """Yield ``agree(label, found, expected)``. Infinities must match, and NaN matches nothing."""
    faults, labels = [], []

    def agree(label, found, expected):
        found, expected = np.broadcast_arrays(np.asarray(found, float), np.asarray(expected, float))
        wrong = ~np.isclose(found, expected, rtol, atol)
        labels.append(label)
        if wrong.any():
            faults.append(f"{label}: {found[wrong][:4]} should be {expected[wrong][:4]}")

    yield agree
    assert labels
    assert not faults, "\n".join(faults)
