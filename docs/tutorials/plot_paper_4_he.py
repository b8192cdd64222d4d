r"""
He: the discrete Weibull with truncation
========================================

This tutorial follows He, "Likelihood Inference for Discrete Weibull Data with Left Truncation and
Right Censoring". A lifetime :math:`X` is counted in whole cycles 1, 2, and so on, with

.. math::

    S(k) = P(X > k) = q^{k^\alpha}.

In survem, :math:`\alpha` is ``shape``. The model is fitted in terms of ``scale``, where
:math:`q = \exp(-\text{scale}^{-\alpha})`, and :math:`q` is reported as a derived value.
"""

# %%
# The data
# --------
# Each unit has a random censoring time and a random entry time. A unit is seen only if it is still
# running and uncensored after its entry time. He's truncation time :math:`T` is ``entry`` + 1.
#
# The paper prints no data and no numerical results, so we simulate 200 units. A ``Design`` holds
# the distributions of censoring and entry, and ``rvs`` returns the units that were seen. ``status``
# is 1 for a failure in that cycle, and 0 for a unit that was still running after it.
import matplotlib.pyplot as plt
import pandas as pd
from scipy import stats

import survem

design = survem.Design(censoring=stats.geom(0.06), entry=stats.poisson(2))
seen = survem.DiscreteWeibull.rvs({"q": 0.9, "shape": 1.3}, 200, design, rng=0)
n_unseen = 200 - len(seen)
print(f"{len(seen)} units were seen, and {n_unseen} were not.")
seen.head()

# %%
# EM and Newton-Raphson
# ---------------------
# He takes the design and the number :math:`n_0` of unseen units as known. With times :math:`z_i`,
# statuses :math:`\delta_i` and :math:`f(k) = S(k - 1) - S(k)`, the likelihood is
#
# .. math::
#
#     L = u^{n_0} \prod_i f(z_i)^{\delta_i} S(z_i)^{1 - \delta_i},
#
# where :math:`u` is the probability that a unit goes unseen. The E-step imputes the time and the
# status of each unseen unit. ``"em"`` then maximises over both parameters together. ``"ecm"`` is
# the paper's version, which updates :math:`q` and then :math:`\alpha`. ``"newton"`` maximises
# :math:`L` directly. The formula ``time ~ 1`` says that there are no covariates.
columns = {"status": "status", "entry": "entry"}
model = survem.DiscreteWeibull.from_formula(
    "time ~ 1", seen, design=design, n_unseen=n_unseen, **columns
)
ecm = model.fit("ecm", accelerate=False)
em = model.fit("em", accelerate=False)
newton = model.fit("newton")
print(survem.compare(ecm, em, newton))

# %%
# The three methods reach the same maximum, at very different speeds. ``accelerate=False`` asked
# for the textbook steps of EM and ECM, which survem otherwise accelerates. The left panel shows
# the fit over the Kaplan-Meier estimate, which allows for the late entries.
figure, (left, right) = plt.subplots(1, 2, figsize=(9, 3.6), layout="constrained")
newton.plot_survival(left)
ecm.plot_convergence(right, others=[em, newton])
plt.show()

# %%
# The missing-information principle
# ---------------------------------
# EM gives no Hessian. The paper's equation (3), which is Louis' formula, gets the observed
# information as the complete information minus the missing information.
parts = ("complete", "missing", "observed")
pd.concat({part: getattr(ecm.information, part) for part in parts}, axis=1).round(2)

# %%
# The paper's three confidence intervals
# --------------------------------------
# Section 3.4 proposes Wald intervals from Louis' formula and from the Hessian, and a parametric
# bootstrap interval: the estimate minus its bias, plus or minus 1.96 bootstrap standard errors.
# The two Wald intervals are equal, because Louis' formula gives exactly the observed information.
z = stats.norm.ppf(0.975)


def wald(fit):
    q, se = fit.derived.loc["q", ["estimate", "se"]]
    return [q - z * se, q + z * se, *fit.conf_int(method="wald").loc["shape"]]


bootstrap = newton.bootstrap(1000, rng=0)
intervals = {
    "Wald, Louis": wald(ecm),
    "Wald, Hessian": wald(newton),
    "bootstrap": [
        *bootstrap.conf_int(method="normal", derived=True).loc["q"],
        *bootstrap.conf_int(method="normal").loc["shape"],
    ],
}
pd.DataFrame(intervals, index=["q lower", "q upper", "alpha lower", "alpha upper"]).T.round(4)

# %%
# :doc:`/studies` measures how often each of these intervals covers the true value.
#
# When the design is unknown
# --------------------------
# With field data, nobody knows how many units were never seen. Leave out ``design`` and
# ``n_unseen``, and each unit's likelihood is divided by its probability of surviving to its entry
# time. This conditional likelihood uses less information, so its standard errors are larger.
conditional = survem.DiscreteWeibull.from_formula("time ~ 1", seen, **columns).fit("em")
fits = {"known design": newton, "conditional": conditional}
tables = {name: pd.DataFrame({"estimate": fit.params, "se": fit.bse}) for name, fit in fits.items()}
pd.concat(tables, axis=1).round(3)
