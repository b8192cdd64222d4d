"""Fit four published data sets by EM and by Newton-Raphson, and compare the two."""

import survem
from survem.datasets import load

models = {
    "Aarset's devices, whose hazard is a bathtub": survem.WeibullExtension.from_formula(
        "time ~ 1", load("aarset")
    ),
    "Wang's electronic devices": survem.WeibullExtension.from_formula("time ~ 1", load("wang")),
    "Wood dryness, with 28 of 40 boards at exactly 0": survem.InstantaneousWeibull.from_formula(
        "value ~ 1", load("wood_dryness"), width=0
    ),
    "Channing House, left-truncated and right-censored": survem.Weibull.from_formula(
        "exit ~ sex", load("channing"), status="status", entry="entry"
    ),
}

for title, model in models.items():
    em, newton = model.fit(method="em"), model.fit(method="newton")
    print(f"\n{title}\n", em.summary(), "", survem.compare(em, newton), sep="\n")
