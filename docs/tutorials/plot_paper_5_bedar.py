r"""
Bedar: the Marshall-Olkin bivariate Weibull
===========================================

This tutorial follows Bedar, "Parameters Estimation of the Bivariate Weibull Distribution by EM
Algorithm Based on Censored Samples". Three independent Weibull shocks act on a pair of lifetimes
:math:`(X, Y)`. The first ends :math:`X`, the second ends :math:`Y`, and the third ends both:

.. math::

    P(X > x, Y > y) = \exp\left\{ -\lambda_1 x^\alpha - \lambda_2 y^\alpha
    - \lambda_3 \max(x, y)^\alpha \right\}.

In survem, the three rates are ``rate1``, ``rate2`` and ``rate12``, and :math:`\alpha` is ``shape``.
"""

# %%
# The data
# --------
# The paper simulates its data. The shape is known, and both members of a pair are censored at one
# random time, which is Weibull with the same shape and a rate of 0.03. A ``Design`` holds that
# distribution, and ``rvs`` draws 100 pairs. A status is 1 for a failure and 0 for a censored time.
import matplotlib.pyplot as plt
import pandas as pd
from scipy import stats

import survem

truth = {"rate1": 0.08, "rate2": 0.10, "rate12": 0.03}
known = {"shape": 2}
design = survem.Design(censoring=stats.weibull_min(2, scale=0.03 ** (-1 / 2)))
pairs = survem.MarshallOlkinWeibull.rvs(truth, 100, design, rng=0, fixed=known)
pairs.head().round(2)

# %%
# The common shock puts failures exactly on the diagonal. A pair whose members are both censored
# lies on the diagonal too, but is not a tie.
n_failed = pairs["status1"] + pairs["status2"]
tied = (n_failed == 2) & (pairs["time1"] == pairs["time2"])
kinds = {
    "both failed, apart": ((n_failed == 2) & ~tied, "."),
    "both failed together": (tied, "o"),
    "one or both censored": (n_failed < 2, "x"),
}
figure, ax = plt.subplots(figsize=(5, 4.6), layout="constrained")
for label, (rows, marker) in kinds.items():
    ax.plot("time1", "time2", marker, data=pairs[rows], label=label)
ax.set(xlabel="time of member 1", ylabel="time of member 2", aspect="equal")
figure.legend(loc="outside upper center", ncols=2, frameon=False)
plt.show()

# %%
# EM and Newton-Raphson
# ---------------------
# The formula names the two columns of times, and ``~ 1`` says that there are no covariates. EM has
# two choices of missing data, which ``latent`` selects:
#
# - ``"lifetimes"`` is the paper's. Given survival to time :math:`t`, the power :math:`T^\alpha` of
#   the next failure time is :math:`t^\alpha` plus an exponential variable. The E-step imputes its
#   mean, and the M-step is numerical.
# - ``"shocks"`` is the default. When one member fails after the other, the E-step imputes whether
#   its own shock or the common shock was the cause. Each rate is then a number of shocks divided
#   by an exposure.
#
# Newton-Raphson maximises the observed log-likelihood directly, as in the paper's appendix. All
# three give the same estimates and standard errors.
model = survem.MarshallOlkinWeibull.from_formula(
    "time1 + time2 ~ 1", pairs, status=("status1", "status2"), fixed=known
)
fits = {latent: model.fit("em", latent=latent) for latent in ("lifetimes", "shocks")}
fits["newton"] = model.fit("newton")
print(survem.compare(*fits.values(), names=list(fits)))

# %%
# The paper's table
# -----------------
# Table 1 of the paper compares the two methods over 1,000 samples of each size. ``monte_carlo``
# runs such a study, here with 60 samples of each size. :doc:`/studies` has the full run.
study = survem.monte_carlo(
    survem.MarshallOlkinWeibull,
    truth,
    sizes=[50, 75, 100],
    nrep=60,
    methods=["em", "newton"],
    design=design,
    rng=0,
    latent="lifetimes",
    fixed=known,
)
moments = {"mean": study.table["mean"], "variance": study.table["sd"] ** 2}
pd.DataFrame(moments).unstack("parameter").round(5)

# %%
# EM and Newton-Raphson maximise the same likelihood, so their rows are equal. The paper's means
# are also near the true rates. The figures that it labels "SE" are about 0.0001, which is the size
# of the variances here and not of the standard errors.
#
# Real pairs
# ----------
# In a trial on diabetic retinopathy, 197 patients had one eye treated and the other eye left
# untreated. The times are months to the loss of vision. Without ``fixed``, survem estimates the
# shape too.
eyes = survem.MarshallOlkinWeibull.from_formula(
    "time_treated + time_untreated ~ 1",
    survem.datasets.load("retinopathy"),
    status=("status_treated", "status_untreated"),
).fit("em")
print(eyes.summary())

# %%
# The untreated eye's own shock, ``rate2``, comes at about 2.5 times the rate of the treated eye's.
# The ``tie_probability`` says that about 6% of patients would lose the vision of both eyes at
# the same time.
