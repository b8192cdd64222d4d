"""
Failure modes with masked causes
================================

Pumps fail at the seal, the bearing or the motor. A quarter of the failed pumps are scrapped without
an inspection, so their cause is unknown. The budget allows a redesign that removes one failure
mode. Which mode should be removed?
"""

# %%
# The fleet is simulated. A failure with an empty ``cause`` is called masked.
import pandas as pd
from scipy import stats

import survem

truth = {
    "seal_scale": 14_000,
    "seal_shape": 1.0,
    "bearing_scale": 5_500,
    "bearing_shape": 3.5,
    "motor_scale": 12_000,
    "motor_shape": 2.0,
}
ages = survem.Design(censoring=stats.uniform(2000, 6000))
pumps = survem.CompetingRisks.rvs(truth, 400, ages, rng=0, masked=0.25)
pumps.loc[pumps["status"] == 1, "cause"].value_counts(dropna=False)

# %%
# The failure modes are competing risks. Dropping the masked failures would overstate the life under
# every mode. EM divides each masked failure among the causes, in proportion to their hazards.
model = survem.CompetingRisks.from_formula("time ~ 1", pumps, status="status", cause="cause")
fit = model.fit("em")
figure = fit.plot_probability()

# %%
# ``membership`` gives the probability of each cause. An early masked failure was probably caused by
# the seal, and a late masked failure by the bearing.
masked = pumps[(pumps["status"] == 1) & pumps["cause"].isna()].sort_values("time")
masked[["time"]].join(fit.membership).iloc[[0, -1]].round(2)

# %%
# The cumulative incidence is the proportion of all pumps that have failed from each mode.
figure = fit.plot_incidence()

# %%
# To see the gain from a redesign, predict the B10 and median lives under the other modes alone.
modes = list(fit.membership)
lives = {
    f"without the {mode}": fit.predict(
        which="quantile", prob=[0.1, 0.5], component=[m for m in modes if m != mode]
    )
    for mode in modes
}
pd.concat({"now": fit.predict(which="quantile", prob=[0.1, 0.5]), **lives}).droplevel(1).round(-1)

# %%
# The bearing causes the most failures, and removing that mode increases the median life the most.
# But the seal causes the early failures. To raise the B10 life, and so to lower the cost of the
# warranty, redesign the seal.
#
# ``fit.report("pumps.html")`` writes the counts, the B-lives of each mode and these plots to one
# file, for the design review.
