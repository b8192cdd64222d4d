"""Adds the fixtures of a new format version. The folders of released versions never change.

From the project's root: ``PYTHONPATH=.:tests python tests/data/saved/write.py``
"""

import json
from pathlib import Path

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
with boundaries_allowed():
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
