"""Predictions, with their confidence intervals, and forecasts of the number of failures.

``request`` reads the user's rows and times. ``prediction`` takes the rows a block at a time, and
``bands`` computes one of the ``quantities`` for a block, with the derivatives of ``delta``.
``likelihood_band`` replaces the Wald limits by profile or calibrated ones. ``population`` and
``combined`` give averages and contrasts, and ``failures`` and ``renewals`` give future counts.
"""
