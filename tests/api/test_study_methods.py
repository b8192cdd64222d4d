"""Labelled methods in a Monte Carlo study, its runs, and the parameters as papers write them."""

import numpy as np
import pandas as pd
import pytest
from scipy import special

import survem
from survem import DataError, Weibull
from survem._simulation.simulator import Simulator

PARAMS = {"scale": 1.0, "shape": 2.0}
METHODS = {
    "plain EM": {"method": "em", "accelerate": False, "tol": 1e-4},
    "em": {},
    "plain Newton": {"safeguard": False, "search": False, "start_params": PARAMS},
    "sandwich": {"cov_type": "hc0", "use_t": True},
    "clusters": {"cov_type": "cluster", "cov_kwds": {"groups": "batch"}},
    "short": {"method": "em", "accelerate": False, "maxiter": 2},
    "bfgs": {"gtol": 1e-7},
}


def design(size, rng):
    entry = rng.uniform(0, 0.5, size)
    return pd.DataFrame({"entry": entry, "censoring": entry + 1, "batch": np.arange(size) % 8})


@pytest.fixture
def samples(monkeypatch):
    """The samples that a study draws, as frames."""
    frames, draw = [], Simulator.draw

    def recording(self, size, streams):
        drawn = draw(self, size, streams)
        frame = drawn.frame.assign(**self.law.columns(drawn.data))
        frames.extend(group for _, group in frame.groupby(drawn.owner))
        return drawn

    monkeypatch.setattr(Simulator, "draw", recording)
    return frames


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("methods", [METHODS, {"newton": {}}], ids=["alone", "together"])
@pytest.mark.parametrize("formula", ["1", "batch"])
def test_each_run_is_the_fit_with_those_keywords(samples, methods, formula):
    truth = PARAMS if formula == "1" else {"Intercept": 0, "batch": 0.05, "shape": 2}
    methods = {
        k: v | {"start_params": truth} if "start_params" in v else v for k, v in methods.items()
    }
    study = survem.monte_carlo(
        Weibull, truth, 40, 3, methods, design, 0, formula=formula, alpha=0.5
    )
    assert study.runs.index.names == ["size", "method", "replicate"]
    for label, keywords in methods.items():
        keywords = {"method": label if label in ("em", "bfgs") else "newton"} | keywords
        fits = [
            Weibull.from_formula(f"time ~ {formula}", x, status="status", entry="entry").fit(
                **keywords
            )
            for x in samples
        ]
        runs, table = study.runs.xs(label, level=1), study.table.xs(label, level=1)
        for name in ("converged", "iterations", "evaluations"):
            assert runs[name].tolist() == [fit.mle_retvals[name] for fit in fits], (label, name)
        np.testing.assert_allclose(runs["llf"], [fit.llf for fit in fits], rtol=1e-10)
        assert (runs["seconds"] > 0).all()
        if label == "short":
            assert (table["n_failed"] == 3).all()
            continue
        ends = [fit.conf_int(0.5) for fit in fits]
        expected = {
            "mean": [fit.params for fit in fits],
            "mean_se": [fit.bse for fit in fits],
            "coverage": [pd.Series(truth).between(x[0], x[1]) for x in ends],
        }
        for name, values in expected.items():
            np.testing.assert_allclose(table[name], np.mean(values, axis=0), rtol=1e-6)


def test_a_sample_without_a_maximum_has_an_empty_run():
    study = survem.monte_carlo(survem.Exponential, [1], 3, 40, design=survem.Design(0.2), rng=0)
    failed = ~study.runs["converged"]
    assert 0 < failed.sum() == study.table["n_failed"].item() < 40
    assert study.runs[failed].drop(columns="converged").isna().all(axis=None)
    assert study.table["iterations"].item() == pytest.approx(study.runs["iterations"].mean())


@pytest.mark.parametrize(
    ("methods", "error", "message"),
    [
        ({"a": {"method": "em", "acelerate": False}}, TypeError, "Did you mean 'accelerate'"),
        ({"a": {"callback": print}}, DataError, "no callback"),
        ({"a": {"cov_type": "lewis"}}, DataError, "Did you mean 'louis'"),
        ({"a": {"start_params": {"shap": 1}}}, DataError, "Did you mean 'shape'"),
        ({"a": {"method": "em", "safeguard": False}}, DataError, "applies only"),
        ({"a": {"cov_type": "cluster"}}, DataError, "design that is a function"),
        ({"plain": {}}, DataError, "Unknown method"),
        ([{"method": "em"}], DataError, "map labels"),
        ({"method": "em", "accelerate": False}, DataError, "map labels"),
        ({}, DataError, "at least one"),
    ],
)
def test_bad_methods(methods, error, message):
    with pytest.raises(error, match=message):
        survem.monte_carlo(Weibull, PARAMS, 20, 2, methods)


MIXED = {"scale1": 1, "shape1": 2, "scale2": 5, "shape2": 3}
RATES = {"rate1": 1, "rate2": 2, "shape": 2}


@pytest.mark.parametrize(
    ("model", "shared", "papers", "own"),
    [
        ("DiscreteWeibull", {"shape": 1.3}, {"q": 0.9}, {"scale": (-np.log(0.9)) ** (-1 / 1.3)}),
        ("DiscreteWeibull", {"shape": 5}, {"neg_log_q": 1e-20}, {"scale": 1e4}),
        ("Weibull", {"shape": 2}, {"rate": 1e-9}, {"scale": 1e9}),
        ("Weibull", {"shape": 2}, {"mean": 3}, {"scale": 3 / special.gamma(1.5)}),
        ("Gamma", {"shape": 2}, {"rate": 4}, {"scale": 0.25}),
        ("Exponential", {}, {"rate": 4}, {"scale": 0.25}),
        ("LogNormal", {"sigma": 1}, {"mu": -3}, {"scale": np.exp(-3)}),
        ("LogNormal", {}, {"median": 1, "mean": np.exp(2)}, {"scale": 1, "sigma": 2}),
        ("WeibullExtension", {"scale": 1.5, "shape": 0.5}, {"rate": 0.001}, {"eta": 0.0015}),
        ("Gompertz", {"rate": 0.001}, {"never_fails": np.exp(-2)}, {"shape": -0.0005}),
        ("InstantaneousWeibull", {"p": 0.2, "shape": 2, "width": 0.1}, {"rate": 2}, {"scale": 0.5}),
        ("WeibullMixture", MIXED, {"weight2": 0.3}, {"weight1": 0.7}),
        ("MarshallOlkinWeibull", RATES, {"tie_probability": 0.25}, {"rate12": 1}),
        (
            "CompetingRisks",
            {"a_scale": 1, "a_shape": 2, "b_shape": 1},
            {"b_median": np.log(2)},
            {"b_scale": 1},
        ),
    ],
)
def test_a_papers_parameters_give_the_same_sample(model, shared, papers, own):
    model, censored = getattr(survem, model), survem.Design(1e12)
    drawn, expected = (model.rvs(shared | each, 50, censored, 0) for each in (papers, own))
    pd.testing.assert_frame_equal(drawn, expected, rtol=1e-9)


def test_a_study_in_a_papers_parameters():
    study = survem.monte_carlo(survem.DiscreteWeibull, {"q": 0.9}, 50, 5, rng=0, fixed={"shape": 2})
    assert study.table["true"].item() == pytest.approx((-np.log(0.9)) ** -0.5, rel=1e-12)


@pytest.mark.parametrize(
    ("model", "params", "message"),
    [
        ("DiscreteWeibull", {"q": 1.2, "shape": 1}, "q in params must be .* between 0 and 1"),
        ("DiscreteWeibull", {"q": 0.9, "scale": 2, "shape": 1}, "leaves out none"),
        ("DiscreteWeibull", {"q": 0.9}, "leaves out 'scale', 'shape'"),
        ("DiscreteWeibull", {"median": 3, "shape": 1}, "Give 'scale' instead"),
        ("Weibull", {"rate": 2, "scale": 0.5}, "does not determine 'shape'"),
        ("Weibull", {"rate": 2, "scale": 3}, "No value of 'shape'"),
        ("Weibull", {"mean": 0.95, "scale": 1}, "does not determine 'shape'"),
        ("Weibull", {"rat": 2, "shape": 3}, "Did you mean 'rate'"),
        ("Weibull", {"rate": 2, "shape": -3}, "shape in params"),
    ],
)
def test_parameters_that_determine_no_model(model, params, message):
    with pytest.raises(DataError, match=message):
        getattr(survem, model).rvs(params, 5)
