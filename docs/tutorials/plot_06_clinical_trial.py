"""
A clinical trial
================

Does hormone therapy delay the recurrence of breast cancer, and by how much?
"""

# %%
# Start by choosing a family for the accelerated failure time model. The generalized gamma includes
# the Weibull and the lognormal as special cases, so it shows whether either family is adequate.
import matplotlib.pyplot as plt

import survem

trial = survem.datasets.load("gbsg")
rows = {"formula": "days ~ hormone + np.log(nodes) + size", "data": trial, "status": "status"}
models = survem.Weibull, survem.LogNormal, survem.GeneralizedGamma
weibull, lognormal, fit = (model.from_formula(**rows).fit() for model in models)
print(survem.compare(weibull, lognormal, fit))
figure = fit.plot_diagnostics()

# %%
# The hazard rises and then falls, which no Weibull can do. A time ratio says by what factor a
# covariate stretches the time to recurrence.
fit.time_ratios().round(3)

# %%
# For hazard ratios, put the covariates on the hazard instead. A lognormal needs the intercept that
# ``1 +`` adds. Without it, the hazard ratios would depend on where each covariate's zero lies.
hazards = {"hazard": "1 + hormone + np.log(nodes) + size"}
on_hazard = survem.LogNormal.from_formula("days ~ 1", trial, status="status", formulas=hazards)
on_hazard.fit().hazard_ratios().round(3)

# %%
# Neither ratio says how much time a patient gains. To find the gain, predict for every patient with
# and without the therapy, and average the predictions. These standardised survival curves have the
# same mix of patients in both arms.
arms = {"therapy": trial.assign(hormone=1), "none": trial.assign(hormone=0)}
days = list(range(0, 2000, 50))
figure, ax = plt.subplots(layout="constrained")
for name, patients in arms.items():
    curve = fit.get_prediction(patients, "survival", days, average="population").summary_frame()
    ax.plot(days, curve["predicted"], label=name)
    ax.fill_between(days, curve["ci_lower"], curve["ci_upper"], alpha=0.15)
ax.set(xlabel="days", ylabel="proportion without recurrence")
legend = ax.legend()

# %%
# The area between the curves is the difference in restricted mean survival time (RMST). The result
# below gives its 95% confidence interval in brackets.
gain = fit.contrast(*arms.values(), "rmst", times=5 * 365, average="population")
((lower, upper),) = gain.conf_int()
print(f"In five years, therapy adds {gain.predicted[0]:.0f} days ({lower:.0f} to {upper:.0f}).")
