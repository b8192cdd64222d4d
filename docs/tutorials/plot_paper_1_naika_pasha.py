r"""
Naika and Pasha: the perturbed Weibull
======================================

This tutorial follows Naika and Pasha (2021), "Estimation of the Parameters in Perturbed Weibull
Model Using EM Algorithm". Their example is the duration of telephone calls. A proportion
:math:`p` of the calls reach the wrong person, and end within a known time :math:`s`. The other
calls have a Weibull duration with scale :math:`\theta` and a known shape :math:`\alpha`:

.. math::

    f(x) = \frac{p}{s} \, 1[x \le s]
    + (1 - p) \frac{\alpha x^{\alpha - 1}}{\theta^\alpha} e^{-(x / \theta)^\alpha}.

In survem, :math:`p` (the paper's :math:`\varphi`), :math:`\theta`, :math:`\alpha` and :math:`s`
are ``p``, ``scale``, ``shape`` and ``width``.
"""

# %%
# The data
# --------
# The paper has no data set and does not give the settings of its simulation, so we choose our own.
# ``rvs`` draws 200 calls, of which a fifth go to the wrong person and end within 2 minutes.
import matplotlib.pyplot as plt
import numpy as np

import survem

truth = {"p": 0.2, "scale": 4}
known = {"width": 2, "fixed": {"shape": 2}}
calls = survem.PerturbedWeibull.rvs(truth, 200, rng=0, **known)
calls["time"].describe().round(2)

# %%
# The EM algorithm
# ----------------
# A call longer than :math:`s` reached the right person, but a short call may be of either kind.
# The kind of each short call is the missing data. The E-step computes the probability :math:`w_j`
# that call :math:`j` is Weibull, and the M-step is
#
# .. math::
#
#     p = 1 - \frac{1}{n} \sum_j w_j, \qquad
#     \theta = \left( \frac{\sum_j w_j x_j^\alpha}{\sum_j w_j} \right)^{1 / \alpha}.
#
# As in statsmodels, a model holds the data and ``fit`` estimates the parameters. The formula
# ``time ~ 1`` names the column of times, and says that there are no covariates. survem accelerates
# EM by default. With ``accelerate=False`` it takes the paper's steps from the paper's start, and
# ``history`` lists the iterates with their log-likelihoods.
model = survem.PerturbedWeibull.from_formula("time ~ 1", calls, **known)
em = model.fit("em", accelerate=False)
em.history.head(6).round(4)

# %%
# Newton-Raphson
# --------------
# Newton-Raphson maximises the observed log-likelihood directly, and reaches the same estimates.
# Its standard errors come from the Hessian. Those of EM come from Louis' formula, which subtracts
# the missing information from the information of the complete data.
newton = model.fit("newton")
print(survem.compare(em, newton))

# %%
# The left panel sets the fitted density over the data. The right panel shows the last E-step,
# which survem calls ``membership``. The shortest calls almost surely reached the wrong person.
minutes = np.linspace(0.01, 10, 500)
figure, (left, right) = plt.subplots(1, 2, figsize=(9, 3.6), layout="constrained")
left.hist(calls["time"], bins=np.arange(0, 10.5, 0.5), density=True, color="0.85")
left.plot(minutes, np.ravel(em.predict(which="density", times=minutes)))
left.set(xlabel="duration, minutes", ylabel="density")
right.plot(calls["time"], em.membership["early"], ".")
right.set(xlabel="duration, minutes", ylabel="probability of a wrong person")
plt.show()

# %%
# The simulation study
# --------------------
# The paper's result is a figure: the joint density of the two estimates approaches a bivariate
# normal. ``monte_carlo`` simulates 300 samples of 200 calls, and fits them by Newton-Raphson. In
# its table, ``sd`` is the standard deviation of the estimates, ``mean_se`` is their average
# standard error, and ``coverage`` is the proportion of the 95% confidence intervals that hold the
# true value.
study = survem.monte_carlo(survem.PerturbedWeibull, truth, sizes=200, nrep=300, rng=0, **known)
study.table[["true", "mean", "sd", "mean_se", "coverage"]].round(3)

# %%
# The surface is drawn as in the paper. The contours are easier to compare with the normal limit.
# :doc:`/studies` has a larger run, at several sample sizes and with a gamma in place of the
# Weibull.
figure = plt.figure(figsize=(9, 4.2), layout="constrained")
study.plot_density(kind="surface", ax=figure.add_subplot(1, 2, 1, projection="3d"))
study.plot_density(ax=figure.add_subplot(1, 2, 2))
plt.show()
