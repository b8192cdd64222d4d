"""
A warranty with a sales lag
===========================

A maker knows when each lot was shipped, but not when each unit was sold. The warranty lasts twelve
months from the sale. How does the product age, and how many claims are still to come?
"""

# %%
# The data are simulated, so that the truth is known: 1,000 units a month for 18 months, a Weibull
# life with the scale 60 and the shape 1.7, and a sales lag with a mean of 5 months.
import numpy as np
import pandas as pd

import survem

rng = np.random.default_rng(1)
units = pd.DataFrame({"lot_age": np.repeat(np.arange(1, 19), 1000)})
units["lag"], units["life"] = rng.gamma(2, 2.5, len(units)), 60 * rng.weibull(1.7, len(units))
units["returned"] = units.eval("lag + life <= lot_age and life <= 12")

# %%
# A returned unit comes with its receipt, so its true age is known. Of the other units, the maker
# knows only the months since their lot was shipped.
returns = units.query("returned").assign(months=lambda rows: rows["life"], count=1)
others = units.query("not returned").groupby("lot_age").size().reset_index(name="count")
others = others.assign(months=others["lot_age"], returned=False)
claims = pd.concat([returns, others], ignore_index=True)[["months", "returned", "count"]]

# %%
# The lag must come from sales that were chosen regardless of failure. Here a tenth of the buyers
# register. A sale is on record only if it has happened, so it is right-truncated at its lot's age.
# The receipts of the returns understate the lag, because units that sold early have run longest.
sales = units.sample(frac=0.1, random_state=0).query("lag <= lot_age")
lag = survem.Gamma.from_formula("lag ~ 1", sales, right_truncation="lot_age").fit()
print(f"Mean lag: {lag.get_distribution().mean():.1f} from sales,", end=" ")
print(f"{returns['lag'].mean():.1f} from returns")

# %%
# Ignoring the lag counts months on the shelf as months in use, and makes the life look too long.
keywords = {"status": "returned", "freq_weights": "count", "max_age": 12}
fit = survem.Weibull.from_formula(
    "months ~ 1", claims, origin_delay=lag.get_distribution(), origin_known="returned", **keywords
).fit()
naive = survem.Weibull.from_formula("months ~ 1", claims, **keywords).fit()
pd.DataFrame({"with the lag": fit.params, "without": naive.params}).round(2)

# %%
# The points are a nonparametric estimate for the true ages, which also allows for the lag.
figure = fit.plot_probability()

# %%
# The forecast includes the stock that is not yet sold, so the claims go on for longer than the
# twelve months of one warranty.
figure = fit.plot_forecast(np.arange(2, 26, 2), cumulative=False)

# %%
# The simulation also knows how many claims are really to come.
to_come = len(units.query("not returned and life <= 12"))
expected, low, high = fit.forecast(np.inf).iloc[0][["expected", "pi_lower", "pi_upper"]]
print(f"Expect {expected:.0f} more claims, from {low:.0f} to {high:.0f}. The truth is {to_come}.")
