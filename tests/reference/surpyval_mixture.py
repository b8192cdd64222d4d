"""Writes surpyval_mixture.json. Run it from the project's root, with surpyval installed."""

import json
from pathlib import Path

import numpy as np
import surpyval

rng = np.random.default_rng(3)
life = np.where(rng.random(400) < 0.4, 4 * rng.weibull(2.5, 400), 16 * rng.weibull(5, 400))
time, entry = np.minimum(np.ceil(life * 2) / 2, 18), rng.choice([0.0, 1.2, 2.2], 400)
rows, count = np.unique(
    np.column_stack([time, life <= 18, entry])[time > entry], axis=0, return_counts=True
)
found = {"about": f"surpyval {surpyval.__version__}, by surpyval_mixture.py"}
found |= dict(zip(("time", "status", "entry"), rows.T.tolist(), strict=True)) | {
    "count": count.tolist()
}
for name, truncation in (("plain", None), ("truncated", rows[:, 2])):
    fit = surpyval.MixtureModel.fit(
        rows[:, 0], (1 - rows[:, 1]).astype(int), count, tl=truncation, dist=surpyval.Weibull
    )
    order = np.argsort(fit.params[:, 0])
    found[name] = {
        "params": [fit.w[order[0]], *fit.params[order].ravel()],
        "llf": -float(fit.neg_ll()),
    }
Path(__file__).with_suffix(".json").write_text(json.dumps(found) + "\n")
