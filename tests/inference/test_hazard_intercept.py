"""The intercept of a hazard formula, and the warning when a family lacks it."""

import pickle

import numpy as np
import pandas as pd
import pytest
from helpers import check_em
from likelihood.test_likelihood import check_derivatives
from scipy import optimize, stats

import survem
from survem import DataError, LogLogistic, LogNormal

TRIAL = survem.datasets.load("gbsg")
CLOSED = survem.Weibull, survem.Exponential, survem.Gompertz, survem.WeibullExtension
OTHERS = LogNormal, LogLogistic, survem.Gamma, survem.GeneralizedGamma


def model(hazard, cls=LogNormal, frame=TRIAL, main="1", **keywords):
    formulas = {"hazard": hazard}
    return cls.from_formula(f"days ~ {main}", frame, status="status", formulas=formulas, **keywords)


def maximum_by_scipy(design):
    days, status = TRIAL["days"].to_numpy(), TRIAL["status"].to_numpy()

    def minus_llf(x):
        baseline, linear = stats.lognorm(np.exp(x[1]), scale=np.exp(x[0])), design @ x[2:]
        log_sf = baseline.logsf(days)
        return -np.sum(status * (baseline.logpdf(days) - log_sf + linear) + np.exp(linear) * log_sf)

    return optimize.minimize(minus_llf, np.r_[7.0, np.zeros(1 + design.shape[1])], tol=1e-7)


def test_the_fit_and_its_null_model_are_those_of_scipy():
    fit = model("1 + hormone + nodes").fit()
    design = TRIAL.assign(one=1.0)[["one", "hormone", "nodes"]].to_numpy()
    full, null = maximum_by_scipy(design), maximum_by_scipy(design[:, :1])
    names = ["hazard_Intercept", "hazard_hormone", "hazard_nodes"]
    assert list(fit.params.index) == ["scale", "sigma", *names]
    np.testing.assert_allclose(fit.params[names], full.x[2:], atol=1e-4)
    np.testing.assert_allclose([fit.llf, fit.llnull], [-full.fun, -null.fun], atol=1e-6)
    assert fit.llr_pvalue == pytest.approx(stats.chi2.sf(fit.llr, 2), rel=1e-9, abs=0)
    ratios = fit.hazard_ratios()["estimate"]
    assert ratios.to_dict() == pytest.approx(
        dict(zip(["hormone", "nodes"], np.exp(full.x[3:]), strict=True)), rel=1e-4
    )


def test_the_derivatives_and_em_hold():
    fitted = model("1 + hormone", LogLogistic, TRIAL[:200])
    check_em(fitted)
    check_derivatives(fitted, fitted.fit().params.to_numpy() * 1.01)


PIECES = pd.concat(
    [
        TRIAL.assign(start=0.0, days=TRIAL["days"] / 2, status=0, hormone=0),
        TRIAL.assign(start=TRIAL["days"] / 2),
    ]
).reset_index(names="patient")


@pytest.mark.parametrize("method", ["newton", "em"])
@pytest.mark.parametrize(
    "keywords",
    [
        {},
        {"main": "size"},
        {"frame": PIECES, "unit_id": "patient", "entry": "start"},
        {"frailty": np.arange(len(TRIAL)) // 20 + TRIAL["status"]},
        {"threshold": 50.0},
        {"threshold": True, "frame": TRIAL.assign(days=TRIAL["days"] + 2000)},
        {"fixed": {"hazard_nodes": 0.05}},
    ],
    ids=lambda keywords: "-".join(keywords),
)
@pytest.mark.filterwarnings("ignore::survem.BoundaryWarning")
def test_nothing_depends_on_the_zero_or_the_reference_level(keywords, method):
    frame = keywords.get("frame", TRIAL)
    moved = frame.assign(nodes=frame["nodes"] + 2000, hormone=1 - frame["hormone"])
    fit, other = (
        model("1 + hormone + nodes", LogLogistic, **keywords | {"frame": rows}).fit(method)
        for rows in (frame, moved)
    )
    assert other.llf == pytest.approx(fit.llf, abs=1e-6)
    ratios = [each.hazard_ratios().loc["hormone", "estimate"] for each in (fit, other)]
    assert np.prod(ratios) == pytest.approx(1, abs=1e-5)
    loaded = pickle.loads(pickle.dumps(other))
    new = ["hormone", "nodes", "size"]
    np.testing.assert_allclose(
        loaded.get_prediction(moved[new][-5:], "quantile", prob=0.2).summary_frame(),
        fit.get_prediction(frame[new][-5:], "quantile", prob=0.2).summary_frame(),
        rtol=1e-4,
    )


def test_a_fixed_intercept_of_zero_is_the_model_without_one():
    fixed = model("1 + nodes", fixed={"hazard_Intercept": 0.0}).fit()
    without = model("0 + nodes").fit()
    pd.testing.assert_series_equal(fixed.params, without.params, rtol=1e-6)
    assert fixed.llnull == pytest.approx(without.llnull)


@pytest.mark.parametrize("cls", CLOSED)
def test_a_family_that_holds_its_multiples_gains_no_parameter(cls):
    assert model("1 + nodes", cls).exog_names == model("nodes", cls).exog_names


class Rayleigh(survem.Family):
    parameters = ("scale",)

    def log_hazard(self, log_time, log_scale):
        return np.log(2) + log_time - 2 * log_scale

    def log_cumhazard(self, log_time, log_scale):
        return 2 * (log_time - log_scale)


class Lomax(survem.Family):
    parameters = ("scale",)

    def log_hazard(self, log_time, log_scale):
        return -np.logaddexp(log_time, log_scale)

    def log_cumhazard(self, log_time, log_scale):
        return np.log(np.log1p(np.exp(log_time - log_scale)))


@pytest.mark.parametrize(("family", "needs"), [(Rayleigh, False), (Lomax, True)])
def test_a_users_family_has_the_intercept_if_it_needs_one(family, needs):
    cls = type("Own", (survem.LifetimeModel,), {"family": family})
    assert ("hazard_Intercept" in model("1 + nodes", cls).exog_names) == needs


@pytest.mark.parametrize("cls", OTHERS)
@pytest.mark.parametrize(
    "hazard", ["nodes", "nodes + 1", "center(nodes) + C(hormone)", TRIAL[["nodes"]].to_numpy()]
)
def test_a_missing_intercept_warns(cls, hazard):
    with pytest.warns(UserWarning, match=r"1 \+.*center\(\)"):
        assert "hazard_Intercept" not in model(hazard, cls).exog_names


def test_centring_the_rows_does_not_centre_their_counts():
    with pytest.warns(UserWarning, match=r"1 \+.*weighted mean"):
        model("center(nodes)", freq_weights="size")


def test_a_fixed_coefficient_has_a_zero_too():
    with pytest.warns(UserWarning, match="no intercept"):
        model("center(size) + nodes", fixed={"hazard_nodes": 0.05})


@pytest.mark.parametrize(
    ("hazard", "keywords"),
    [
        ("0 + nodes", {}),
        ("nodes - 1", {}),
        ("1 + nodes - 1", {}),
        ("center(nodes) + standardize(size)", {}),
        ("center(nodes)", {"sampling_weights": "size"}),
        ("I(nodes - np.average(nodes, weights=size))", {"freq_weights": "size"}),
    ],
)
def test_a_chosen_origin_is_silent(hazard, keywords):
    assert "hazard_Intercept" not in model(hazard, **keywords).exog_names


def test_a_test_of_nested_models_counts_the_intercept():
    full = model("1 + hormone + nodes").fit()
    for hazard, df in {"1 + nodes": 1, "0 + nodes": 2, "center(nodes)": 2}.items():
        assert full.compare_lr_test(model(hazard).fit())[2] == df
    without = model("0 + hormone + nodes + size").fit()
    for hazard in ("1 + nodes", "center(nodes)"):
        with pytest.raises(DataError, match="not nested"):
            without.compare_lr_test(model(hazard).fit())
