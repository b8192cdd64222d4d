"""
A life test with few failures
=============================

Twenty bearings ran for 1,600 hours, and four failed. The customer wants a B10 life of 500 hours,
with 95% confidence. Does the test demonstrate that life?
"""

# %%
# The test stopped at a set time (Type I censoring). The sixteen survivors are one row with a count.
import pandas as pd

import survem

test = pd.DataFrame(
    {"hours": [410, 780, 1130, 1500, 1600], "failed": [1, 1, 1, 1, 0], "count": [1, 1, 1, 1, 16]}
)
fit = survem.Weibull.from_formula("hours ~ 1", test, status="failed", freq_weights="count").fit()
figure = fit.plot_probability(alpha=0.1, method="profile")

# %%
# The estimated B10 life is twice the requirement, but the decision depends on its lower confidence
# bound. The lower end of a 90% confidence interval is a one-sided 95% bound. Compare three methods.
b10 = fit.get_prediction(which="quantile", prob=0.1)
methods = "wald", "profile", "calibrated"
pd.concat({name: b10.summary_frame(0.1, method=name) for name in methods}).droplevel(1).round()

# %%
# The Wald bound meets the requirement, and the other two bounds do not. With so few failures, the
# Wald bound is too high far more often than one time in twenty. The calibrated bound
# :doc:`keeps its confidence level </bounds>`, so the test does not demonstrate the requirement.
# Most of the uncertainty is about the shape.
figure = fit.plot_profile("shape")

# %%
# If earlier tests of such bearings have established a shape of 1.5, that uncertainty goes away. The
# Weibayes method then gives a bound from the running times and the number of failures.
known = survem.Weibull.from_formula(
    "hours ~ 1", test, status="failed", freq_weights="count", fixed={"shape": 1.5}
)
print(f"With that shape, B10 is at least {known.weibayes(alpha=0.05).ppf(0.1):.0f} hours.")

# %%
# With an agreed shape, the requirement is met. For the next design, plan the test in advance.
# Compare two plans for the same twenty places on the rig, with none or two failures allowed.
for failures in (0, 2):
    plan = survem.demonstration_test(0.9, 500, 0.95, shape=1.5, n=20, failures=failures)
    print(plan)
    print(f"    A bearing with 98% reliability passes {plan.pass_probability(0.98):.0%} of tests.")

# %%
# The shorter test would reject a good bearing almost half of the time, so run the longer test.
