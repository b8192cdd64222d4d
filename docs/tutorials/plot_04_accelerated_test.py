"""
An accelerated life test
========================

An insulation must last 20,000 hours at 80 °C, with at most 10% failing. A test cannot run that
long, so the insulation is tested at three higher temperatures for 3,000 hours.
"""

# %%
# The test is simulated, with an activation energy of 0.7 eV.
import numpy as np
import pandas as pd

import survem

celsius = np.repeat([130, 150, 175], [40, 20, 20])
life = np.exp(0.7 * survem.arrhenius(celsius) - 12 + 0.5 * np.random.default_rng(1).normal(size=80))
test = pd.DataFrame({"celsius": celsius, "hours": np.minimum(life, 3000), "failed": life < 3000})
test.groupby("celsius")["failed"].agg(["size", "sum"])

# %%
# Fit a lognormal accelerated failure time model. The coefficient of ``arrhenius()`` is the
# activation energy. Columns 0 and 1 are the ends of the 95% confidence intervals.
fit = survem.LogNormal.from_formula("hours ~ arrhenius(celsius)", test, status="failed").fit()
fit.conf_int().assign(estimate=fit.params).round(3)

# %%
# Extrapolation assumes that heat changes only the speed of ageing, so that the lines on probability
# paper are parallel. Check this assumption in the plot, and by a likelihood-ratio test against a
# model with a separate ``sigma`` at each temperature.
use = pd.DataFrame({"celsius": [80]})
figure = fit.plot_probability(exog=use)
apart = survem.LogNormal.from_formula(
    "hours ~ arrhenius(celsius)", test, status="failed", formulas={"sigma": "C(celsius)"}
).fit()
print(f"p = {apart.compare_lr_test(fit).pvalue:.2f} for equal sigmas.")

# %%
# The life-stress plot shows the extrapolation to the temperature in use.
figure = fit.plot_life_stress("celsius", use=80)

# %%
# An acceleration factor is a ratio of lives. This factor is the number of hours in use that equal
# one hour at 130 °C:
fit.contrast(use, {"celsius": [130]}, kind="ratio").summary_frame().round(1)

# %%
# The decision depends on the lower 95% confidence bound on the B10 life in use.
b10 = fit.get_prediction(use, "quantile", prob=0.1)
bound = b10.summary_frame(side="lower", method="calibrated")["ci_lower"].item()
print(f"B10 is at least {bound:,.0f} hours, which {'passes' if bound > 20_000 else 'fails'}.")

# %%
# A later change of supplier need not repeat the whole test, if the activation energy still holds.
# Take the lower bound on the acceleration at 150 °C, and plan a test of 30 specimens without
# failures. The test is worth about one required life, so the assumed shape hardly matters.
factor = fit.contrast(use, {"celsius": [150]}, kind="ratio").conf_int(0.1)[0, 0]
print(survem.demonstration_test(0.9, 20_000, 0.95, shape=2, n=30, acceleration=factor))
