"""
Spares and preventive replacement
=================================

Two plants run 65 pumps. Changing a seal at a planned stop costs 400, and a seal that fails in
service costs 5,000. When should the seals be changed, and how many spares are needed until then?
"""

# %%
# The records are simulated. They hold 35 seals that failed, and the 65 that are running now.
import numpy as np
import pandas as pd

import survem

rng = np.random.default_rng(3)
lives, ages = 30 * rng.weibull(2.5, 100), rng.uniform(0, 40, 100)
seals = pd.DataFrame({"months": np.minimum(lives, ages), "failed": lives < ages})
seals["plant"] = rng.choice(["east", "west"], 100, p=[0.7, 0.3])
fit = survem.Weibull.from_formula("months ~ 1", seals, status="failed").fit()
fit.conf_int().assign(estimate=fit.params).round(1)

# %%
# The shape is clearly above 1, so the seals wear out. While the plants run them to failure, each
# failed seal is replaced by a new one, which may fail too. These are the spares for one year and
# for two, with a 95% chance of not running out:
fit.forecast([12, 24], by="plant", side="upper", replace=True)[["expected", "pi_upper"]].round()

# %%
# Changing the seals early wastes some of their life, and avoids most failures.
figure = fit.plot_replacement_age(planned_cost=400, failure_cost=5000)

# %%
# The curve is flat near its minimum, so any convenient age within the interval will do.
best = fit.replacement_age(planned_cost=400, failure_cost=5000).iloc[0]
saving = best["cost_rate_run_to_failure"] - best["cost_rate"]
print(f"Change each seal at {best['age']:.0f} months. That saves {12 * saving:,.0f} a pump a year.")
