"""The bootstrap of the rows of ``results.derived``."""

import pickle

import numpy as np
import pytest
from cases import CASES
from scipy import special

import survem


@pytest.fixture(scope="module")
def weibull():
    fit = survem.Weibull(survem.datasets.load("wang")["time"]).fit()
    return fit, fit.bootstrap(200, rng=0)


def test_replicates_and_percentiles_against_closed_forms(weibull):
    fit, boot = weibull
    scale, shape = boot.params["scale"], boot.params["shape"]
    expected = [1 / scale, scale * special.gamma(1 + 1 / shape), scale * np.log(2) ** (1 / shape)]
    assert list(boot.derived) == list(fit.derived.index) == ["rate", "mean", "median"]
    assert boot.derived.index.equals(boot.params.index)
    np.testing.assert_allclose(boot.derived.T, expected, rtol=1e-10)
    ends = np.quantile(expected, [0.05, 0.95], axis=1).T
    np.testing.assert_allclose(boot.conf_int(0.1, derived=True), ends, rtol=1e-10)
    assert "median" in boot.summary(derived=True).as_text()


def test_bca_respects_a_transformation(weibull):
    _, boot = weibull
    rate = boot.conf_int(method="bca", derived=True).loc["rate"]
    np.testing.assert_allclose(1 / rate[::-1], boot.conf_int(method="bca").loc["scale"], rtol=1e-4)


def test_a_pickle_has_the_derived_replicates_and_no_fit(weibull):
    content = pickle.dumps(weibull[0].bootstrap(200, rng=0))
    assert pickle.loads(content).derived.equals(weibull[1].derived)
    assert b"storage" not in content
    assert b"Likelihood" not in content


def test_covariates_stay_at_the_mean_of_the_sample():
    frame = survem.datasets.load("capacitor").assign(count=lambda x: 1 + x.index % 3)
    fit = survem.LogNormal.from_formula(
        "hours ~ voltage", frame, status="status", freq_weights="count"
    ).fit()
    boot = fit.bootstrap(30, "case", 0)
    fit.remove_data()
    mu = boot.params[["Intercept", "voltage"]] @ [
        1,
        np.average(frame["voltage"], None, frame["count"]),
    ]
    np.testing.assert_allclose(boot.derived["mu"], mu, rtol=1e-10)


def test_an_infinite_mean_gives_an_infinite_end():
    time = survem.LogLogistic.rvs({"scale": 1, "shape": 1.1}, 40, rng=0)["time"]
    boot = survem.LogLogistic(time).fit().bootstrap(100, rng=0)
    assert np.isinf(boot.derived["mean"]).equals(boot.params["shape"] <= 1)
    low, high = boot.conf_int(derived=True).loc["mean"]
    assert 0 < low < high == np.inf


def test_a_quantity_that_some_replicates_lack():
    frame = survem.Gompertz.rvs({"rate": 1, "shape": -0.2}, 60, survem.Design(2), 1)
    boot = survem.Gompertz(frame["time"], status=frame["status"]).fit().bootstrap(60, rng=0)
    rate, shape = boot.params["rate"], boot.params["shape"]
    np.testing.assert_allclose(boot.derived["never_fails"], np.exp(rate / shape.where(shape < 0)))
    with pytest.warns(UserWarning, match=f"never_fails does not exist in {(shape >= 0).sum()} of"):
        boot.conf_int(derived=True)


@pytest.mark.exhaustive
@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("terms", ["1", "x"])
@pytest.mark.parametrize("case", CASES.values(), ids=str)
def test_every_model(case, terms):
    frame = case.frame("right", 300)
    frame["x"] = np.random.default_rng(0).normal(size=len(frame))
    model = case.model(frame, terms)
    fit = model.fit()
    boot = fit.bootstrap(6, rng=0)
    assert list(boot.derived) == list(fit.derived.index)
    name, component = ("median1", 1) if case.paired else ("median", None)
    for number, params in boot.params.iterrows():
        if np.isfinite(params).all() and params.abs().max() < 1e100:
            median = model.predict(params, frame[["x"]].mean().to_frame().T, component=component)
            assert boot.derived.loc[number, name] == pytest.approx(median.item(), rel=1e-6)
    assert boot.conf_int(method="bca", derived=True).notna().all(axis=None)
