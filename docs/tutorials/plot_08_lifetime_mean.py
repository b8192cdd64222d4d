"""
From a trial to a lifetime mean
===============================

A trial followed its patients for up to seven years. How many years without a recurrence does
hormone therapy add over a whole lifetime, and how much does the choice of model matter?
"""

# %%
# The event is a recurrence of breast cancer, or death. Start with the usual families, and compare
# their fit with what they predict for the control arm, far beyond the data.
import numpy as np
import pandas as pd

import survem

trial = survem.datasets.load("gbsg").eval("years = days / 365.25")
usual = survem.compare_families("years ~ hormone", trial, status="status")
usual.table({"hormone": [0]}, times=[5, 50]).round(2)

# %%
# The families agree on the first five years. But the family with the best AIC says that 7% of
# these women, whose mean age is 53, are alive and well 50 years later. Its hazard falls for ever,
# because the trial ended before old age could show.
#
# Background mortality puts that knowledge in. Each patient's hazard becomes that of the general
# population of her age, plus an excess hazard that the model describes. The trial took place in
# Germany in the 1980s, and the bundled table of the United States stands in for a German one.
patients = trial.assign(sex="female", year=1987)
rates = survem.datasets.load("us_life_table")
life_table = survem.LifeTable(rates, age="age", year="year", by=["sex"], units_per_year=1)
on_cure = {"formula": "years ~ 1", "formulas": {"cure": "hormone"}}
families = {
    "Weibull": survem.Weibull,
    "lognormal": survem.LogNormal,
    "generalized gamma": survem.GeneralizedGamma,
    "spline": (survem.RoystonParmar, {"knots": 1}),
    "cure": (survem.Cure, {"family": survem.LogNormal, "mixture": False, **on_cure}),
}
models = survem.compare_families(
    "years ~ hormone", patients, families, status="status", background=life_table
)
print(models)
figure = models.plot(times=50, by="hormone")

# %%
# The hazards show what each model assumes. The data rise to a peak and then fall, which rules out
# the Weibull. Beyond the data the excess hazards part, and the mortality of old age adds to each.
figure = models.plot(times=30, which="hazard")

# %%
# The lifetime mean is the area under the all-cause survival curve of the trial's population.
# Ten-year age groups stand for the patients here, which is quicker than a curve for each patient.
groups = patients.groupby(patients["age"] // 10)["age"].agg(age="mean", count="size")
population = groups.assign(sex="female", year=1987)
therapy, control = population.assign(hormone=1), population.assign(hormone=0)
lifetime = {"which": "mean", "component": "all", "average": "population", "weights": "count"}
gains = pd.concat(
    fit.contrast(therapy, control, **lifetime).summary_frame().set_axis([label])
    for label, fit in models.results.items()
)
gains.insert(0, "control", models.predict(control, **lifetime).iloc[0])
gains.insert(0, "weight", models.fits["weight"])
gains.rename(columns={"predicted": "gain"}).drop(columns="pvalue").round(2)

# %%
# Each confidence interval takes its own model as true. To allow for the choice of model,
# average the gains by their Akaike weights. The variance of that mixture is the mean variance
# within the models, plus the variance between them.
weights = gains["weight"]
gain = weights @ gains["predicted"]
within, between = weights @ gains["se"] ** 2, weights @ (gains["predicted"] - gain) ** 2
margin = 1.96 * np.sqrt(within + between)
print(f"Therapy adds {gain:.1f} years ({gain - margin:.1f} to {gain + margin:.1f}).")
print(f"The choice of model gives {between / (within + between):.0%} of the variance.")

# %%
# Akaike weights reward only the fit to the first seven years, so report the table of all the
# plausible models beside the average. Every model here also assumes that the effect of the therapy
# lasts for life, which the trial cannot show. The hazard ratio over time shows what that means.
best = models.results[models.fits.index[0]]
figure = best.plot_hazard_ratio(
    therapy, control, times=30, component="all", average="population", weights="count"
)
