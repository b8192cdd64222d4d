"""
An incubation period
====================

Each case of a new infection visited an affected area for some days, and fell ill later. The moment
of infection is unknown. How long must a quarantine last?
"""

# %%
# The cases are simulated. Their incubation period is lognormal, with a median of 5 days and a sigma
# of 0.4, which is close to the published estimates for COVID-19. All times count from the start of
# the visit. The outbreak doubles every five days, so most visits are recent, and a case is on the
# list only if it has already fallen ill.
import numpy as np
import pandas as pd

import survem

rng = np.random.default_rng(3)
visit, today = rng.integers(1, 11, 1000), np.ceil(rng.exponential(5 / np.log(2), 1000))
onset = visit * rng.random(1000) + rng.lognormal(np.log(5), 0.4, 1000)
cases = pd.DataFrame({"visit": visit, "day": np.floor(onset), "today": today})[onset <= today]
print(len(cases), "cases")
cases.head()

# %%
# The infection is taken to be uniform within the visit. The onset is known to the day, so it is
# interval-censored. The list is right-truncated at today.
keywords = {"upper": "day + 1", "origin_delay": "visit"}
model = survem.LogNormal.from_formula("day ~ 1", cases, right_truncation="today", **keywords)
fit = model.fit(method="em")
print(fit.summary())

# %%
# "Fraction missing" shows what the unknown moments of infection and the unseen cases cost. The
# thin line is a nonparametric estimate of the same incubation period.
figure = fit.plot_survival()

# %%
# A quarantine should outlast 97.5% of the incubation periods, which is 11.0 days in truth. Without
# the right truncation, the long periods are missed and the quarantine is too short. Counting from
# the start of the visit makes it too long.
fits = {
    "both": fit,
    "no truncation": survem.LogNormal.from_formula("day ~ 1", cases, **keywords).fit(),
    "no window": survem.LogNormal.from_formula(
        "day ~ 1", cases, upper="day + 1", right_truncation="today"
    ).fit(),
}
days = {
    name: each.get_prediction(which="quantile", prob=0.975).summary_frame().iloc[0]
    for name, each in fits.items()
}
pd.DataFrame(days).T.round(1)

# %%
# The fit that allows for both is the only one whose confidence interval holds the truth. Its upper
# end is below 14 days, so a quarantine of two weeks is long enough.
