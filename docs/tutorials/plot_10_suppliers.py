"""
Comparing suppliers
===================

A pump maker buys its seals from supplier A. Twenty seals from A, and twenty from each of three
other suppliers, ran for 1,000 hours. A change of supplier pays only if the new seals last at least
1.5 times as long, and that must be shown with 95% confidence. Should the pump maker change? The
data are made up for this example.
"""

# %%
# Each supplier's survivors are one row with a count. No seal from supplier B failed.
import warnings

import pandas as pd

import survem

failures = {
    "A": [310, 520, 700, 880, 950],
    "B": [],
    "C": [640, 790, 930],
    "D": [150, 260, 390, 450, 540, 610, 690, 770, 840, 920, 980],
}
rows = [(name, hours, 1, 1) for name, times in failures.items() for hours in times]
rows += [(name, 1000, 0, 20 - len(times)) for name, times in failures.items()]
seals = pd.DataFrame(rows, columns=["supplier", "hours", "failed", "count"])
outcome = {"status": "failed", "freq_weights": "count"}
model = survem.Weibull.from_formula("hours ~ 1", seals, **outcome)
model.fit_groups("supplier").params.round(1)

# %%
# Alone, B has no estimate, and the other shapes rest on three to eleven failures. The seals wear
# out in the same way, so give them one Weibull shape. The estimated life of B is then infinite.
# ``allow_infinite=True`` accepts that, with a warning that is silenced here.
warnings.filterwarnings("ignore", "The maximum is at infinity", survem.BoundaryWarning)
groups = model.fit_groups("supplier", common=["shape"], allow_infinite=True)
print(f"The test of a common shape has a p-value of {groups.common_test.pvalue:.2f}.")

# %%
# The data do not contradict a common shape. Rank the suppliers by their B10 life, with 90%
# confidence intervals. The lower end of each interval is a one-sided 95% bound.
figure = groups.plot("quantile", prob=0.1, alpha=0.1, method="profile")

# %%
# D is no candidate, but B and C may be. Overlapping intervals do not settle a comparison, so bound
# the ratio of each candidate's life to that of A. The ratio is the same for every quantile, because
# the shape is common. A regression on the supplier has such a ratio as a contrast.


def ratio_to_a(candidate):
    pair = seals[seals["supplier"].isin(["A", candidate])]
    fit = survem.Weibull.from_formula("hours ~ supplier", pair, **outcome).fit(allow_infinite=True)
    return fit.contrast({"supplier": [candidate]}, {"supplier": ["A"]}, kind="ratio")


# %%
# With only eight failures in A and C, use the :doc:`calibrated bound </bounds>`.
ratio = ratio_to_a("C")
bound = ratio.conf_int(side="lower", method="calibrated", nrep=399)[0, 0]
print(f"C lasts {ratio.predicted[0]:.2f} times as long as A, and at least {bound:.2f} times.")

# %%
# So C may even be worse than A. The estimated ratio for B is infinite, which only says that no seal
# has failed yet. The profile likelihood still gives a lower bound.
bound = ratio_to_a("B").conf_int(side="lower", method="profile")[0, 0]
print(f"B lasts at least {bound:.2f} times as long as A.")

# %%
# That bound is above 1.5, so change to supplier B. The decision rests on the assumption that the
# seals of B have the same shape as those of A, which a test without failures cannot check. It also
# rests on a profile bound from five failures, which is approximate. So keep the seals of B running
# until some of them fail.
