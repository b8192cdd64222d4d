"""
A warranty forecast
===================

A product with a warranty of twelve months has been on sale for five months. Each claim costs 80.
How much money should be set aside for future claims?
"""

# %%
# Returns come as a Nevada chart, with a row for each lot and a column for each month. The numbers
# in this chart are invented.
import numpy as np
import pandas as pd

import survem

chart = pd.DataFrame(
    [
        [2000, 3, 7, 12, 13, 19],
        [2400, None, 4, 10, 12, 18],
        [1800, None, None, 2, 8, 9],
        [2600, None, None, None, 5, 10],
        [2200, None, None, None, None, 3],
    ],
    index=["Jan", "Feb", "Mar", "Apr", "May"],
    columns=["shipped", "Feb", "Mar", "Apr", "May", "Jun"],
)
print(chart)

# %%
# The age of a returned unit is known only to the month, so it is interval-censored. The other units
# of each lot are still running, so they are right-censored.
rows = survem.from_nevada(chart, shipped="shipped")
fit = survem.Weibull.from_formula("lower ~ 1", rows, upper="upper", freq_weights="count").fit()
figure = fit.plot_probability(times=12)

# %%
# The points lie on the line, but they end at five months. Beyond that age, the line is an
# extrapolation. Monthly claims on the units already sold rise as the units age, and then fall as
# their warranties expire.
months = np.arange(1, 12)
figure = fit.plot_forecast(months, max_age=12, cumulative=False)

# %%
# The prediction interval allows for chance and for the uncertainty of the fit. A replacement may
# fail too before the warranty ends, so count those claims. Base the reserve on the upper 95% bound.
owed = fit.forecast(12, max_age=12, side="upper", replace=True).iloc[0]
print(f"Expect to pay {80 * owed['expected']:,.0f}, and reserve {80 * owed['pi_upper']:,.0f}.")

# %%
# The repair shop must also plan for the units that are not yet sold. A lot that ships in two months
# has an age of -2. With sales of 2,500 a month, these are the claims in the next four quarters:
sold = rows[rows["upper"] == np.inf].rename(columns={"lower": "age"})
fleet = pd.concat([sold[["age", "count"]], pd.DataFrame({"age": -np.arange(12), "count": 2500})])
fit.forecast([3, 6, 9, 12], max_age=12, cumulative=False, exog=fleet, replace=True).round()

# %%
# Spares take three months to arrive, so the shop must hold enough for that time.
spares = fit.forecast(3, max_age=12, exog=fleet, side="upper", replace=True)["pi_upper"].item()
print(f"Hold {spares:.0f} spares, for a 95% chance of not running out.")
