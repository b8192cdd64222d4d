"""Adds the fixtures of a new format version. The folders of released versions never change.

From the project's root: ``PYTHONPATH=.:tests python tests/data/saved/write.py``
"""

import json
from pathlib import Path

import numpy as np
import pandas as pd
from api.test_storage import NEW, TERMS
from cases import CASES
from helpers import boundaries_allowed, with_covariates
from likelihood.test_linked import fleet, model_of
from scipy import stats

import survem
from survem._storage.files import FORMAT_VERSION

folder = Path(__file__).with_name(f"v{FORMAT_VERSION}")
folder.mkdir()
fits = {
    name: case.model(with_covariates(case.frame(case.schemes[-1], 120)), TERMS).fit("em")
    for name, case in CASES.items()
}
design = survem.Design(stats.geom(0.06), stats.poisson(2))
seen = survem.DiscreteWeibull.rvs([6, 1.3], 80, design, rng=0)
fits["known_design"] = (
    CASES["DiscreteWeibull"].model(seen, design=design, n_unseen=80 - len(seen)).fit()
)
fits["quasi"] = (
    CASES["Exponential"]
    .model(with_covariates(CASES["Exponential"].frame("complete")), "bs(x, df=3)")
    .fit("quasi")
)
known_terms = {"offset": "0.1 * x", "fixed": {"g[T.b]": 0.2}, "sampling_weights": "1 + x ** 2"}
rows = with_covariates(CASES["LogNormal"].frame("right"))
fits["known_terms"] = CASES["LogNormal"].model(rows, "g", **known_terms).fit()
fits["hazard"] = CASES["LogNormal"].model(rows, formulas={"hazard": "g + x"}).fit()
fits["arrhenius"] = CASES["LogNormal"].model(rows, "arrhenius(x)").fit()
links = {"unit_id": "unit", "frailty": "batch"}
fits["linked"] = model_of(fleet(links, 150), links, formulas=None).fit("em")
repaired = fleet(links, 150).assign(status=lambda rows: np.where(rows.index % 3, rows["status"], 1))
fits["recurrent"] = model_of(repaired, links | {"recurrent": True}, formulas=None).fit("em")
rates = pd.DataFrame({"years": [0, 60, 61], "year": 2000, "rate": [0.05, 0.1, 0.2]})
people, weibull = rows.assign(years=60 + rows["x"], year=2001, window=0.1), CASES["Weibull"]
for name, keywords in {
    "background_rates": {"background": 0.1},
    "life_table": {"background": survem.LifeTable(rates, age="years")},
    "origin_window": {"origin_delay": "window", "origin_known": "x > 0", "max_age": 9},
    "origin_scipy": {"origin_delay": stats.expon(0, 0.1)},
    "origin_histogram": {"origin_delay": stats.rv_histogram(([2, 1], [0, 0.1, 0.2]))},
    "origin_masses": {"origin_delay": stats.rv_discrete(values=([0, 1], [0.9, 0.1]))},
    "origin_fitted": {"origin_delay": survem.Weibull([0.1, 0.2, 0.05]).fit().get_distribution()},
}.items():
    fits[name] = weibull.model(people, "x", **keywords).fit()
for name, cls, keywords in [
    ("chosen_knots", survem.RoystonParmar, {"knots": 2, "link": "odds"}),
    ("spline_cure", survem.Cure, {"family": survem.RoystonParmar, "fixed": {"cure": 0.05}}),
]:
    fits[name] = cls.from_formula("time ~ x", rows, status="status", **keywords).fit()
with boundaries_allowed():
    spared = rows.assign(status=rows["status"] * (rows["g"] != "c"))
    fits["infinite"] = weibull.model(spared, "g").fit(allow_infinite=True)
    fits["boundary_without_data"] = survem.WeibullCure(survem.datasets.load("wang")["time"]).fit()
fits["boundary_without_data"].remove_data()

expected = {}
for name, fit in fits.items():
    fit.save(folder / f"{name}.pickle")
    bands = fit.get_prediction(NEW, "survival", [0.5, 2]).summary_frame()
    expected[name] = {
        "params": fit.params.to_dict(),
        "llf": fit.llf,
        "conf_int": fit.conf_int().to_numpy().tolist(),
        "bands": bands.to_numpy().tolist(),
    }
(folder / "expected.json").write_text(json.dumps(expected) + "\n")
