"""
Is this fleet wearing out?
==========================

A workshop has replaced 48 valve seats in 41 diesel engines. Are the engines wearing out, and how
many replacements will next year bring?
"""

# %%
# An engine goes on running after each replacement, and is no younger for it. These are recurrent
# events. Each engine has a row for each replacement, and a last row for its present age.
import survem

engines = survem.datasets.load("valve_seat")
rows = {"status": "status", "unit_id": "engine", "recurrent": True}
fit = survem.Weibull.from_formula("days ~ 1", engines, **rows).fit()
figure = fit.plot_mcf()

# %%
# The steps are the mean number of replacements per engine. A constant rate would give a straight
# line, and these steps bend upward after 600 days. The fitted curve is a power law, whose rate
# rises if its shape is above 1. Laplace's test agrees, and needs no fitted curve.
low, high = fit.conf_int().loc["shape"]
print(f"The shape is {fit.params['shape']:.2f}, with a 95% interval of {low:.2f} to {high:.2f}.")
print(f"The p-value against a constant rate is {fit.trend_test().pvalue:.3f}.")

# %%
# So the fleet is wearing out. The mean time between failures (MTBF) of an engine falls with age:
fit.get_prediction(which="mtbf", times=[100, 365, 730]).summary_frame().round()

# %%
# A few bad engines could also make the replacements bunch together. A frailty lets each engine have
# a rate of its own. Here the evidence for one is borderline.
frail = survem.Weibull.from_formula("days ~ 1", engines, frailty="engine", **rows).fit()
print(f"The p-value against equal engines is {frail.compare_lr_test(fit).pvalue:.2f}.")

# %%
# Next year, each engine runs for 365 more days from its own age.
figure = fit.plot_forecast(range(30, 366, 30))

# %%
# The forecast reaches beyond the oldest engine, so it depends on the form of the curve. The
# log-linear process, which is the Gompertz here, fits these data about as well, and rises faster.
fits = {
    "power law": fit,
    "power law with a frailty": frail,
    "log-linear": survem.Gompertz.from_formula("days ~ 1", engines, **rows).fit(),
}
for name, each in fits.items():
    expected, low, high = each.forecast(365).iloc[0][["expected", "pi_lower", "pi_upper"]]
    print(f"{name} (AIC {each.aic:.1f}): {expected:.0f} replacements, from {low:.0f} to {high:.0f}")

# %%
# Next year should bring about as many replacements as the fleet has had in its whole life, and may
# bring far more. Set the stock of spares by an upper bound, and not by the expected number.
