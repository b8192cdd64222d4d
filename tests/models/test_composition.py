"""A hazard formula and a threshold, inside cure models and competing risks."""

import pickle

import numpy as np
import pandas as pd
import pytest
from helpers import assert_same_fit, boundaries_allowed, check_em
from scipy import integrate, stats

import survem


def patients(size=400, seed=0):
    rng = np.random.default_rng(seed)
    x, end = rng.normal(3, 1, size), rng.uniform(4, 30, size)
    life = 5 + 4 * rng.weibull(2.5, size) * np.exp(0.2 * (x - 3))
    life[rng.random(size) < 0.3] = np.inf
    return pd.DataFrame({"t": np.minimum(life, end), "s": life <= end, "x": x})


def parts(size=400, seed=0, masked=0.0):
    rng = np.random.default_rng(seed)
    x, end = rng.normal(3, 1, size), rng.uniform(4, 20, size)
    a = 2 + 9 * rng.weibull(2.2, size) * np.exp(0.2 * (x - 3))
    b = 6 + 4 * rng.weibull(2.8, size) * np.exp(-0.1 * (x - 3))
    life, cause = np.minimum(a, b), np.where(a < b, "a", "b")
    cause = np.where(rng.random(size) < masked, "a|b", cause)
    failed = life <= end
    return pd.DataFrame(
        {"t": np.minimum(life, end), "s": failed, "x": x, "cause": np.where(failed, cause, None)}
    )


def cure(terms="1", cls=survem.Cure, frame=None, **keywords):
    frame = patients() if frame is None else frame
    return cls.from_formula(f"t ~ {terms}", frame, status="s", **keywords)


def causes(terms="1", frame=None, **keywords):
    frame = parts() if frame is None else frame
    return survem.CompetingRisks.from_formula(
        f"t ~ {terms}", frame, status="s", cause="cause", **keywords
    )


def alone(cause, cls=survem.Weibull, terms="1", **keywords):
    return cls.from_formula(
        f"t ~ {terms}", parts(), status=parts().cause.eq(cause).fillna(False), **keywords
    )


HAZARD = {"formulas": {"hazard": "x"}}


@pytest.mark.parametrize("threshold", [None, True, 4.0])
def test_a_weibull_cure_has_one_likelihood_on_time_and_on_the_hazard(threshold):
    on_time = cure("x", survem.WeibullCure, threshold=threshold).fit()
    on_hazard = cure("1", survem.WeibullCure, threshold=threshold, **HAZARD).fit()
    assert on_hazard.llf == pytest.approx(on_time.llf, abs=1e-8)
    ratio = np.exp(-on_time.params["shape"] * on_time.params["x"])
    assert on_hazard.hazard_ratios().loc["x", "estimate"] == pytest.approx(ratio, rel=1e-6)
    bands = (
        fit.get_prediction({"x": [1, 4]}, "survival", [3, 8, 50]).summary_frame()
        for fit in (on_hazard, on_time)
    )
    np.testing.assert_allclose(*bands, rtol=1e-5, atol=1e-9)


def test_the_likelihood_of_a_cure_model_is_scipys():
    frame = patients()
    model = cure(family=survem.LogNormal, threshold=True, formulas={"hazard": "1 + x"})
    at = {"cure": 0.3, "scale": 4, "sigma": 0.5, "hazard_Intercept": 1, "hazard_x": -0.4}
    baseline, ratio = stats.lognorm(0.5, loc=4.5, scale=4), np.exp(1 - 0.4 * frame.x)
    survival = baseline.sf(frame.t) ** ratio
    density = ratio * baseline.pdf(frame.t) / baseline.sf(frame.t) * survival
    expected = np.log(np.where(frame.s, 0.7 * density, 0.3 + 0.7 * survival)).sum()
    assert model.loglike(at | {"threshold": 4.5}) == pytest.approx(expected, rel=1e-12)


def test_a_known_threshold_shifts_the_times_of_a_cure_model():
    frame = patients()
    shifted = cure("x", frame=frame.assign(t=frame.t - 3.5)).fit()
    assert_same_fit(cure("x", threshold=3.5).fit(), shifted)
    with pytest.raises(survem.DataError, match="has a failure by the threshold, 7"):
        cure(threshold=7)


@pytest.mark.parametrize(
    "keywords", [HAZARD, {"threshold": True}, {"threshold": True, **HAZARD}], ids=str
)
def test_causes_without_masking_are_separate_fits(keywords):
    joint, separate = causes(**keywords).fit(), {x: alone(x, **keywords).fit() for x in "ab"}
    assert joint.llf == pytest.approx(sum(fit.llf for fit in separate.values()), abs=1e-7)
    for cause, fit in separate.items():
        names = f"{cause}_" + fit.params.index
        np.testing.assert_allclose(joint.params[names], fit.params, rtol=1e-5)
        np.testing.assert_allclose(joint.bse[names], fit.bse, rtol=1e-4)
        if "formulas" in keywords:
            ratios = joint.hazard_ratios().loc[f"{cause}_x"]
            np.testing.assert_allclose(ratios, fit.hazard_ratios().loc["x"], rtol=1e-4)
    assert joint.llnull == pytest.approx(causes(threshold=keywords.get("threshold")).fit().llf)


def test_one_cause_can_have_a_transform_of_its_own():
    joint = causes(threshold=True, fixed={"a_threshold": 0}, formulas={"a_hazard": "x"}).fit()
    expected = alone("a", **HAZARD).fit().llf + alone("b", threshold=True).fit().llf
    assert joint.llf == pytest.approx(expected, abs=1e-7)
    assert "b_hazard_x" not in joint.params


def test_a_cause_without_a_threshold_is_on_the_boundary():
    frame = parts()
    is_a = frame.cause.eq("a").fillna(False)
    # The failures from a are now skewed to the left, further than any Weibull's.
    frame.loc[is_a, "t"] = np.maximum(13 - np.random.default_rng(0).exponential(2, is_a.sum()), 1)
    with pytest.warns(survem.BoundaryWarning, match="for the cause 'a', threshold = 0"):
        fit = causes(frame=frame, threshold=True).fit()
    assert fit.params["a_threshold"] == 0 < fit.params["b_threshold"]


def test_each_cause_has_the_intercept_that_its_family_needs():
    families = {"families": {"b": survem.LogLogistic}}
    with pytest.warns(UserWarning, match="The hazard has no intercept"):
        causes(**families, **HAZARD)
    model = causes(**families, formulas={"hazard": "1 + x"})
    assert [name for name in model.exog_names if "Intercept" in name] == ["b_hazard_Intercept"]
    with pytest.warns(UserWarning, match="The hazard has no intercept"):
        cure(family=survem.LogNormal, **HAZARD)


MODELS = {
    "cure": lambda: cure(threshold=True, **HAZARD),
    "late entry": lambda: cure(threshold=True, entry="np.minimum(x * 2, t / 1.1).clip(0)"),
    "masked causes": lambda: causes(frame=parts(masked=0.3), threshold=True, **HAZARD),
}


@pytest.mark.parametrize("name", MODELS)
def test_em_saving_and_simulation(name):
    model = MODELS[name]()
    check_em(model)
    fit = model.fit()
    assert str(pickle.loads(pickle.dumps(fit)).summary()) == str(fit.summary())
    with boundaries_allowed():
        replicates = fit.bootstrap(8, rng=0).params
    assert np.all(np.abs(replicates.mean() - fit.params) < 2 * fit.bse)


def test_incidence_and_intervals_with_thresholds_match_quadrature():
    frame = parts(60)
    lower = np.where(frame.s, 2 * np.floor(frame.t / 2), frame.t)
    upper = np.where(frame.s, lower + 2, np.inf)
    rows = {"upper": upper, "cause": frame.cause, "threshold": True}
    with pytest.raises(survem.DataError, match="such rows need a known threshold"):
        survem.CompetingRisks(lower, **rows)
    model = survem.CompetingRisks(lower, fixed={"a_threshold": 2.5, "b_threshold": 6.5}, **rows)
    laws = {"a": stats.weibull_min(1.3, 2.5, 9), "b": stats.weibull_min(0.8, 6.5, 4)}
    at = {
        f"{cause}_{name}": value
        for cause, law in laws.items()
        for name, value in zip(("shape", "threshold", "scale"), law.args, strict=True)
        if name != "threshold"
    }

    def chance(cause, low, high):
        own, other = laws[cause], laws["b" if cause == "a" else "a"]
        ends = own.cdf([low, high])
        points = np.clip(own.cdf([6.5]), *ends)
        return integrate.quad(lambda u: other.sf(own.ppf(u)), *ends, points=points, epsabs=1e-13)[0]

    expected = sum(
        np.log(chance(cause, low, high) if failed else laws["a"].sf(low) * laws["b"].sf(low))
        for cause, low, high, failed in zip(frame.cause, lower, upper, frame.s, strict=True)
    )
    assert model.loglike(at) == pytest.approx(expected, abs=1e-6)
    incidence = model.predict(at, which="incidence", times=9, component="b").item()
    assert incidence == pytest.approx(chance("b", 0, 9), rel=1e-7)


def test_samples_are_drawn_after_the_thresholds():
    truth = {"cure": 0.3, "scale": 2, "shape": 2, "threshold": 5}
    frame = survem.WeibullCure.rvs(truth, 2000, survem.Design(censoring=50), rng=0)
    assert stats.kstest(frame.time[frame.status == 1], "weibull_min", (2, 5, 2)).pvalue > 0.01


@pytest.mark.parametrize("keywords", [HAZARD, {"threshold": True}], ids=str)
@pytest.mark.parametrize("cls", [survem.WeibullMixture, survem.InstantaneousWeibull])
def test_other_models_refuse_the_transforms(cls, keywords):
    with pytest.raises(survem.DataError, match="to Cure and to CompetingRisks"):
        cure(cls=cls, **keywords)
