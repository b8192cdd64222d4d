"""
A first fit
===========

Specimens of an alloy were flexed until they cracked. How many cycles can a designer rely on?
"""

# %%
# Each row is a specimen. Five had not cracked when the test stopped, and have a status of 0. They
# are *right-censored*: we know only that they lasted longer than their recorded time.
import survem

alloy = survem.datasets.load("alloy")
alloy.tail(7)

# %%
# The formula names the time, and ``~ 1`` says that there are no covariates.
weibull = survem.Weibull.from_formula("kilocycles ~ 1", alloy, status="status").fit()
print(weibull.summary())

# %%
# Read the summary from the top. First check the counts against what you know of the test. Next
# come the parameters: 63% of the specimens crack by the ``scale``, and a ``shape`` above 1 means
# wear-out. The derived values include the mean time to failure (MTTF), and the notes hold any
# warning. Then check the goodness of fit on a Weibull probability plot.
figure = weibull.plot_probability()

# %%
# The points bend away from the line: no specimen cracked as early as this Weibull expects. Try
# other models, and rank them by AIC, where lower is better. A difference above 10 is decisive.
rows = {"formula": "kilocycles ~ 1", "data": alloy, "status": "status"}
lognormal = survem.LogNormal.from_formula(**rows).fit()
shifted = survem.Weibull.from_formula(**rows, threshold=True).fit()
print(survem.compare(weibull, lognormal, shifted))
figure = shifted.plot_diagnostics()

# %%
# The Weibull with a threshold fits best. The design life is the B10 life, by which 10% of the
# specimens have cracked. Take its lower 95% confidence bound from the profile likelihood, as the
# summary of a threshold model advises.
b10 = shifted.get_prediction(which="quantile", prob=0.1)
bound = b10.summary_frame(side="lower", method="profile")["ci_lower"].item()
print(f"Design for {bound:.0f} thousand cycles.")
