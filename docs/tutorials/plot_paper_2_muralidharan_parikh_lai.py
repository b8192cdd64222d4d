r"""
Muralidharan, Parikh and Lai: instantaneous failures
====================================================

This tutorial follows Muralidharan, Parikh and Lai (2011), "A Bayesian Analysis on Weibull Model
Allowing Nearly Instantaneous Failures". A proportion :math:`p` of the units fail within a short
time :math:`d`, and the other units have a Weibull lifetime:

.. math::

    f(x) = \frac{p}{d} \, 1[x \le d]
    + (1 - p) \, \alpha \lambda^\alpha x^{\alpha - 1} e^{-(\lambda x)^\alpha}.

In survem, :math:`p`, :math:`d` and :math:`\alpha` are ``p``, ``width`` and ``shape``, and
:math:`\lambda` is 1 / ``scale``.
"""

# %%
# The data
# --------
# The paper analyses the dryness of 40 wooden boards. Of these, 28 have a value of exactly 0, which
# a Weibull alone cannot describe.
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from scipy import stats

import survem

wood = survem.datasets.load("wood_dryness")
print(wood["value"].to_numpy().round(3))

# %%
# The simplest model takes the zeros as they are: ``width=0`` puts the probability :math:`p` on 0
# itself. The formula ``value ~ 1`` names the column, and says that there are no covariates. No
# board's component is in doubt, so the estimate of :math:`p` is 28/40.
point_mass = survem.InstantaneousWeibull.from_formula("value ~ 1", wood, width=0).fit()
point_mass.params.round(3)

# %%
# EM and Newton-Raphson
# ---------------------
# The paper instead spreads the zeros evenly up to :math:`d = 0.042`. We put them at
# :math:`d \, i / 28` for :math:`i = 1, \ldots, 28`. A small value may now belong to either
# component. EM's E-step computes the probability that each board is an early failure. Its M-step
# averages those probabilities to give :math:`p`, and fits a weighted Weibull to the rest.
#
# Newton-Raphson maximises the observed log-likelihood directly. The estimates agree, and so do the
# standard errors, which come from Louis' formula for EM and from the Hessian for Newton-Raphson.


def spread_zeros(d):
    values = wood["value"].to_numpy(copy=True)
    values[:28] = np.linspace(d / 28, d, 28)
    return pd.DataFrame({"value": values})


model = survem.InstantaneousWeibull.from_formula("value ~ 1", spread_zeros(0.042), width=0.042)
print(survem.compare(model.fit("em"), model.fit("newton")))

# %%
# The paper's table
# -----------------
# The paper gives estimates for :math:`d = 0.042` in its Section 5, and for :math:`d = 0.135` in
# its Table 2. ``loglike`` evaluates the log-likelihood at any parameters. The printed estimates
# lie 4 to 5 units below the maximum, so they are not the maximum-likelihood estimates.
printed = {
    0.042: {"p": 0.7625, "scale": 1 / 1.2458, "shape": 1.5689},
    0.135: {"p": 0.7896, "scale": 1 / 1.2398, "shape": 1.6852},
}
rows = {}
for d, theirs in printed.items():
    model = survem.InstantaneousWeibull.from_formula("value ~ 1", spread_zeros(d), width=d)
    estimates = {method: model.fit(method).params for method in ("em", "newton")}
    for source, at in (estimates | {"printed": theirs}).items():
        rows[d, source] = at["p"], at["shape"], 1 / at["scale"], model.loglike(at)
table = pd.DataFrame(rows, index=["p", "alpha", "lambda", "log-likelihood"]).T
table.rename_axis(["d", "estimate"]).round(4)

# %%
# Estimating the width
# --------------------
# Without ``width=``, survem estimates :math:`d` too. The paper sets :math:`d` to the largest
# observation, which does not maximise the likelihood. The profile log-likelihood in the left panel
# shows where the maximum is: the profile jumps up when the width reaches an observation, and falls
# until the next observation. Here the best width also covers the board at 0.046.
free = survem.InstantaneousWeibull.from_formula("value ~ 1", spread_zeros(0.042))
fit = free.fit("em")
figure, (left, right) = plt.subplots(1, 2, figsize=(9, 3.6), layout="constrained")
fit.plot_profile("width", ax=left)
fit.plot_survival(right)
plt.show()

# %%
# The width is an end point and not a regular parameter, so it has no standard error. Its
# confidence interval comes from the profile likelihood.
print(fit.summary())

# %%
# The Bayesian estimates
# ----------------------
# ``fit_bayes`` takes priors as SciPy distributions. These are the first set of priors in the
# paper, whose inverse gamma prior for :math:`\lambda` is a gamma prior for ``scale``. The sampler
# ``"pmc"`` is population Monte Carlo. The paper's other samplers are ``"mh"`` and ``"gibbs"``.
priors = {
    "p": stats.beta(1.1, 2.3),
    "scale": stats.gamma(1.5, scale=1 / 1.9),
    "shape": stats.expon(scale=1 / 1.6),
    "width": stats.uniform(0, 0.9),
}
posterior = free.fit_bayes("pmc", priors, rng=0)
print(posterior.summary())

# %%
# The paper's Bayes estimates of :math:`p` and the shape, 0.690 and 0.936, are near these posterior
# means. Its :math:`\lambda` of 1.97 implies a much smaller scale, and its width of 0.0404 lies
# below this credible interval. :doc:`/papers` lists the corrections to the paper's samplers.
