"""Adds fixtures that hold every name from survem's source that a saved file can hold.

Those are the functions in a formula's generated code, and the families that were given as objects.
From the project's root: ``PYTHONPATH=.:tests python tests/data/saved/write_named.py FOLDER``
"""

import json
import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import survem

NEW = {"g": ["c", "a"], "x": [4.0, 7.5], "digits": ["3", "1"], "grade": [2, 1]}
FAMILIES = (
    *("Weibull", "Exponential", "Gamma", "LogNormal", "LogLogistic"),
    *("GeneralizedGamma", "Gompertz", "WeibullExtension"),
)
GENERATED_CODE = {
    "_as_numbers": "center(x)",
    "_as_numerals": "I(digits == 1)",
    "_as_plain": "I(grade * 2)",
    "_as_array": "I(x[:, None] ** [1, 2])",
}


def rows():
    rng, design = np.random.default_rng(0), survem.Design(censoring=3.0)
    frame = survem.WeibullCure.rvs({"cure": 0.3, "scale": 1, "shape": 1.5}, 80, design, rng)
    return frame.assign(
        x=rng.normal(5, 2, 80),
        digits=rng.choice(["1", "2", "3"], 80),
        grade=pd.Categorical(rng.choice([1, 2, 3], 80)),
        cause=np.where(frame.status, rng.choice(["a", "b", "a|b"], 80), None),
    )


def models():
    def model(cls, terms="x", **keywords):
        return cls.from_formula(f"time ~ {terms}", rows(), status="status", **keywords)

    for name, terms in GENERATED_CODE.items():
        yield name.strip("_"), model(survem.Weibull, terms)
    for name in FAMILIES:
        family = getattr(survem, name).family
        yield f"{name}_instance", model(survem.Cure, "1", family=family, fixed={"cure": 0.25})
    for name, keywords in {"RoystonParmar": {}, "PiecewiseExponential": {"breaks": [1]}}.items():
        keywords |= {"family": getattr(survem, name).family, "fixed": {"cure": 0.25}}
        yield f"{name}_instance", model(survem.Cure, "1", **keywords)
    yield "family_class", model(survem.Cure, family=type(survem.LogNormal.family))
    yield (
        "mixture",
        model(survem.Mixture, "1", families=[survem.Exponential.family, survem.Weibull]),
    )
    yield "causes", model(survem.CompetingRisks, cause="cause", families={"a": survem.Gamma.family})


if __name__ == "__main__":
    folder, expected = Path(sys.argv[1]), {}
    folder.mkdir()
    warnings.simplefilter("ignore", survem.BoundaryWarning)
    for name, each in models():
        fit = each.fit("em")
        fit.save(folder / f"{name}.pickle")
        content = (folder / f"{name}.pickle").read_bytes()
        assert f"_{name}" not in GENERATED_CODE or f"_{name}(".encode() in content, name
        bands = fit.get_prediction(NEW, "survival", [0.5, 2]).summary_frame()
        expected[name] = {
            "params": fit.params.to_dict(),
            "llf": fit.llf,
            "conf_int": fit.conf_int().to_numpy().tolist(),
            "bands": bands.to_numpy().tolist(),
        }
    (folder / "expected.json").write_text(json.dumps(expected) + "\n")
