r"""
Elshahat: the Weibull extension
===============================

This tutorial follows Elshahat, "Quasi-likelihood Estimation of the Parameters of the Weibull
Extension Model". The model has the survival function

.. math::

    S(t) = \exp\left\{ -\alpha \lambda \left( e^{(t / \alpha)^\beta} - 1 \right) \right\},

and its hazard is bathtub-shaped when :math:`\beta < 1`. In survem, :math:`\alpha` and
:math:`\beta` are ``scale`` and ``shape``. The third parameter is ``eta`` :math:`= \alpha \lambda`,
which does not depend on the unit of time.
"""

# %%
# The data
# --------
# The paper has two examples: Aarset's 50 devices and Wang's 18 electronic devices. Every device
# failed, so no time is censored. A total-time-on-test plot shows the shape of the hazard without a
# model. A curve that runs below the diagonal and then above it indicates a bathtub. That pattern
# is plain for Aarset's devices, and faint for Wang's.
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

import survem

data = {name: survem.datasets.load(name.lower()) for name in ("Aarset", "Wang")}
figure, axes = plt.subplots(1, 2, figsize=(9, 4), layout="constrained")
for ax, (name, frame) in zip(axes, data.items(), strict=True):
    survem.plot_ttt(frame["time"], ax=ax)
    ax.set_title(name)
plt.show()

# %%
# Maximum likelihood
# ------------------
# As in statsmodels, a model holds the data and ``fit`` estimates the parameters, by Newton-Raphson
# unless you choose another method. The formula ``time ~ 1`` names the column of times, and says
# that there are no covariates. Among the derived values, ``rate`` is the paper's :math:`\lambda`,
# and ``min_hazard_time`` is the lowest point of the bathtub.
models = {name: survem.WeibullExtension.from_formula("time ~ 1", data[name]) for name in data}
print(models["Aarset"].fit("newton").summary())

# %%
# EM
# --
# EM treats the censored lifetimes as missing data. These data have none, so the first M-step
# reaches the maximum. To see EM at work, suppose that Aarset's test had stopped at time 80.
# ``status`` is true for a failure, and false for a device that was still running. The standard
# errors of EM come from Louis' formula, and equal those from Newton-Raphson's Hessian.
time = data["Aarset"]["time"]
stopped = survem.WeibullExtension(time.clip(upper=80), status=time <= 80)
print(survem.compare(stopped.fit("em"), stopped.fit("newton")))

# %%
# Quasi-likelihood
# ----------------
# The paper's proposal is to maximise the quasi-likelihood for a variance that is proportional to
# the square of the mean :math:`\mu`:
#
# .. math::
#
#     Q = -\sum_i \left( \frac{t_i}{\mu} + \log \mu \right).
#
# :math:`Q` depends on the three parameters through :math:`\mu` alone. Every set of parameters
# whose mean is the sample mean maximises :math:`Q`, so :math:`Q` cannot give three estimates.
# Among those sets, ``fit("quasi")`` takes the set with the highest likelihood.
quasi = models["Aarset"].fit("quasi")
print(f"fitted mean {quasi.derived.loc['mean', 'estimate']:.3f}, sample mean {time.mean():.3f}")

# %%
# The paper's tables
# ------------------
# Tables 1 and 2 of the paper give a maximum-likelihood estimate (MLE) and a maximum
# quasi-likelihood estimate (MQLE) for each data set. ``loglike`` and ``predict`` evaluate a model
# at any parameters, so the printed estimates can be set beside survem's.
printed = {
    "Aarset": {"printed MLE": (3.99, 0.3, 0.001), "printed MQLE": (3.501, 0.3, 0.0023)},
    "Wang": {"printed MLE": (3.171, 0.016, 0.201), "printed MQLE": (3.75, 0.008, 0.238)},
}
estimates, rows = {}, {}
for name, model in models.items():
    estimates[name] = {method: model.fit(method).params for method in ("newton", "em", "quasi")}
    for source, (alpha, beta, rate) in printed[name].items():
        estimates[name][source] = pd.Series({"scale": alpha, "shape": beta, "eta": alpha * rate})
    for source, at in estimates[name].items():
        rows[name, source] = at["scale"], at["shape"], at["eta"] / at["scale"], model.loglike(at)
table = pd.DataFrame(rows, index=["alpha", "beta", "lambda", "log-likelihood"]).T
table.round({"alpha": 2, "beta": 3, "lambda": 5, "log-likelihood": 3})

# %%
# survem's three methods nearly agree. The printed estimates lie more than 50 log-likelihood units
# below the maximum, and the survival curves that they imply are far from the data.
figure, axes = plt.subplots(1, 2, figsize=(9, 4), layout="constrained")
for ax, (name, model) in zip(axes, models.items(), strict=True):
    model.fit().plot_survival(ax)
    times = np.linspace(0, data[name]["time"].max(), 300)
    for source, style in zip(printed[name], ("--", ":"), strict=True):
        survival = model.predict(estimates[name][source], which="survival", times=times)
        ax.plot(times, np.ravel(survival), style, color="C3", label=source)
    ax.set_title(name)
    ax.legend(fontsize="small")
plt.show()

# %%
# :doc:`/studies` repeats the paper's simulation study, in which the two estimators do about
# equally well. :doc:`/papers` lists the corrections to the paper.
