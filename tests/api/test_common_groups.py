"""Groups with common parameters, and predictions for all groups, against regressions and SciPy."""

import functools
import pickle

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from cases import CASES
from helpers import boundaries_allowed, every_case, with_covariates
from scipy import optimize, stats

import survem
from survem import BoundaryWarning, DataError, SmallSampleWarning, Weibull

slow = pytest.mark.exhaustive
AT = {"x": [4.0]}


@functools.cache
def parts():
    frame = with_covariates(CASES["Weibull"].frame("right", 90))
    return frame.assign(time=frame["time"] * frame["g"].map({"a": 1, "b": 30, "c": 0.5}))


def model(terms="1", frame=None, cls=Weibull, **keywords):
    frame = parts() if frame is None else frame
    return cls.from_formula(f"time ~ {terms}", frame, status="status", **keywords)


def suppliers(*more):
    """A has five failures among 20 units, and B none."""
    rows = [*(("A", t, 1, 1) for t in (310, 520, 700, 880, 950)), ("A", 1000, 0, 15)]
    frame = pd.DataFrame([*rows, ("B", 1000, 0, 20), *more], columns=["g", "time", "status", "n"])
    return functools.partial(model, frame=frame, freq_weights="n")


def test_a_common_weibull_shape_and_its_test_against_the_closed_form_of_the_scales():
    own = [(x["time"].to_numpy(), x["status"].to_numpy()) for _, x in parts().groupby("g")]

    def llf(shape, time, failed):
        r = failed.sum()
        return r * np.log(shape * r / np.sum(time**shape) / np.e) + (shape - 1) * failed @ np.log(
            time
        )

    def best(groups):
        def loss(shape):
            return -sum(llf(shape, *each) for each in groups)

        return optimize.minimize_scalar(loss, bounds=(0.2, 9), options={"xatol": 1e-9})

    groups, joint = model().fit_groups("g", common=["shape"]), best(own)
    scales = [(np.sum(time**joint.x) / failed.sum()) ** (1 / joint.x) for time, failed in own]
    np.testing.assert_allclose(groups.params, np.column_stack([scales, [joint.x] * 3]), 1e-6)
    np.testing.assert_allclose(groups.fits["llf"], [llf(joint.x, *each) for each in own], 1e-6)
    statistic = 2 * (joint.fun - sum(best([each]).fun for each in own))
    assert groups.common_test == pytest.approx((statistic, stats.chi2.sf(statistic, 2), 2))


@pytest.mark.parametrize(
    ("cls", "common", "terms", "formulas", "keywords"),
    [
        (Weibull, ["shape", "x"], "0 + g + x", {}, {}),
        (survem.LogNormal, "sigma", "0 + g + g:x", {}, {"method": "em"}),
        (Weibull, ["x"], "0 + g + x", {"shape": "g"}, {"cov_type": "HC0"}),
        (Weibull, ["Intercept", "shape"], "g:x", {}, {"start_params": {"shape": 3}}),
    ],
)
def test_the_joint_fit_is_a_regression_on_the_group(cls, common, terms, formulas, keywords):
    groups = model("x", cls=cls).fit_groups("g", common, **keywords)
    fit = model(terms, cls=cls, formulas=formulas).fit(**keywords)
    assert groups.fits["llf"].sum() == pytest.approx(fit.llf)
    rows, asked = {"g": list("abc"), "x": 4.0}, {"which": "quantile", "prob": [0.1, 0.5]}
    found = groups.get_prediction(exog=AT, **asked).summary_frame()
    np.testing.assert_allclose(found, fit.get_prediction(rows, **asked).summary_frame(), 1e-5)
    assert found.index.tolist() == [(g, p) for g in "abc" for p in (0.1, 0.5)]
    one, slope = groups["b"], "x" if "x" in fit.params else "g[b]:x"
    np.testing.assert_allclose(
        [one.params["x"], one.bse["x"]], [fit.params[slope], fit.bse[slope]], 1e-5
    )
    np.testing.assert_allclose(np.sqrt(np.diag(one.cov_params())), groups.bse.loc["b"])
    np.testing.assert_allclose(
        one.get_distribution(AT).median(), found.loc[("b", 0.5), "predicted"]
    )
    assert one.predict().index.equals(parts().query("g == 'b'").index)
    assert "common to 3 groups" in str(one.summary())


def test_profile_and_calibrated_bounds_use_the_joint_likelihood():
    groups, fit = model().fit_groups("g", common=["shape"]), model("0 + g").fit()
    found = groups.get_prediction("survival", 0.5)
    expected = fit.get_prediction({"g": list("abc")}, "survival", 0.5)
    for options in ({"method": "profile"}, {"method": "calibrated", "side": "lower", "nrep": 39}):
        np.testing.assert_allclose(found.conf_int(**options), expected.conf_int(**options), 1e-4)
    for method in ("link", "profile"):
        ends = fit.conf_int(method=method)
        expected = [np.exp(ends.loc["g[b]"]), ends.loc["shape"]]
        np.testing.assert_allclose(groups["b"].conf_int(method=method), expected, 1e-5)
    with pytest.raises(AttributeError, match="has the group in its formula"):
        groups["b"].bootstrap(10)
    with pytest.raises(DataError, match="only in conf_int and get_prediction"):
        groups["b"].get_prediction(which="mean", average=True).conf_int(method="profile")


def check_twins(make, frame, common, **asked):
    """Two copies of some rows have the estimates of one, with twice the common information."""
    twins = pd.concat([frame.assign(part=x) for x in "ab"], ignore_index=True)
    for name in {"unit", "batch"} & set(frame):
        twins[name] = twins[name].astype(str) + twins["part"]
    with boundaries_allowed():
        alone, groups = make(frame).fit(), make(twins).fit_groups("part", common)
        assert groups.common_test == pytest.approx((0, 1, len(common)), abs=1e-3)
    np.testing.assert_allclose(groups.params, [alone.params] * 2, 1e-5, 1e-7)
    np.testing.assert_allclose(groups.fits["llf"], alone.llf)
    np.testing.assert_allclose(groups.bse.loc["b", common], alone.bse[common] / 2**0.5, 1e-4)
    expected = alone.predict(which="survival", **asked).item()
    np.testing.assert_allclose(groups.predict("survival", **asked), expected, 1e-5)
    if alone.bse.notna().all():
        np.testing.assert_allclose(np.diag(groups["b"].cov_params()), groups.bse.loc["b"] ** 2)
        assert groups["b"].get_distribution(asked["exog"]).sf(asked["times"]) == pytest.approx(
            expected
        )


@pytest.mark.parametrize(
    "case", [pytest.param(x, marks=[slow] * (x.name != "WeibullCure")) for x in every_case], ids=str
)
def test_every_model(case):
    frame = with_covariates(case.frame("right", 120))
    names = case.model(frame, "x").exog_names
    common = [x for x in names if x.endswith(("shape", "sigma", "threshold", "width"))]
    check_twins(
        lambda rows: case.model(rows, "x"), frame, common or ["x"], exog=AT, times=case.unit
    )


@slow
@pytest.mark.parametrize(
    ("cls", "keywords", "common"),
    [
        (Weibull, {"formulas": {"hazard": "z"}}, ["shape"]),
        (survem.LogNormal, {"formulas": {"hazard": "1 + z"}}, ["sigma", "hazard_z"]),
        (Weibull, {"offset": "0.1 * z", "fixed": {"x": 0.05}}, ["shape"]),
        (Weibull, {"frailty": "batch"}, ["frailty_variance"]),
        (Weibull, {"unit_id": "unit", "recurrent": True}, ["shape"]),
        (Weibull, {"background": 0.05}, ["shape"]),
        (Weibull, {"origin_delay": 0.2}, ["shape"]),
        (survem.RoystonParmar, {"knots": [0.05, 0.6, 3]}, ["gamma1", "gamma2"]),
        (survem.PiecewiseExponential, {"breaks": [0.6]}, ["x"]),
    ],
)
def test_other_keywords(cls, keywords, common):
    frame = with_covariates(CASES["LogNormal"].frame("right", 120)).drop(columns="entry")
    rng = np.random.default_rng(1)
    batch = (frame["time"].rank() + rng.normal(0, 50, 120)).rank() // 4
    frame = frame.assign(z=rng.normal(size=120), batch=batch, unit=np.arange(120) % 30)
    make = functools.partial(model, "x", cls=cls, **keywords)
    check_twins(make, frame, common, exog=AT | {"z": [0.5]}, times=0.7)


@pytest.fixture(params=["pyarrow", "python"])
def text_storage(request):
    """A plain installation has no pyarrow, and pandas then stores text as Python objects."""
    with pd.option_context("mode.string_storage", request.param):
        yield


@pytest.mark.usefixtures("text_storage")
def test_a_group_without_failures_is_left_out_or_has_a_lower_bound():
    make = suppliers(("C", 200, 1, 1), ("C", 600, 1, 1), ("C", 1000, 0, 3))
    with pytest.warns(UserWarning, match="left out of the joint fit: 'B'"):
        plain = make().fit_groups("g", common=["shape"])
    assert "allow_infinite=True" in plain.fits.loc["B", "reason"]
    assert plain.predict().isna().tolist() == [False, True, False]
    with pytest.warns(BoundaryWarning, match="at infinity"):
        groups = make().fit_groups("g", common=["shape"], allow_infinite=True)
    np.testing.assert_allclose(groups.params.drop("B"), plain.params.drop("B"), 1e-6)
    assert groups.params.loc["B", "scale"] == np.inf
    assert groups.common_test == pytest.approx(plain.common_test)
    assert groups.common_test.df == 1
    # With its scale at the bound, the other parameters fitted again lose 1.92 of log-likelihood.
    low, high = groups["B"].conf_int().loc["scale"]
    held = make("0 + g", fixed={"g[B]": np.log(low)}).fit()
    assert 2 * (groups.fits["llf"].sum() - held.llf) == pytest.approx(stats.chi2.ppf(0.95, 1))
    assert high == np.inf
    (ax,) = groups.plot("quantile", prob=0.1).axes
    assert [label.get_text() for label in ax.get_yticklabels()] == ["C", "A", "B"]
    assert ax.lines[-1].get_ydata().tolist() == [2]
    plt.close("all")


def test_groups_that_have_no_estimate_by_themselves():
    # One failure at the end has no shape of its own, but has a scale if the shape is common.
    others = ("C", 200, 1, 1), ("C", 700, 0, 3), ("B", 1000, 1, 1)
    groups = suppliers(*others)().fit_groups("g", common=["shape"])
    assert groups.params.notna().all(axis=None)
    with pytest.warns(UserWarning, match="common_test leaves out .*'B'"):
        found = groups.common_test
    without = suppliers(*others)(subset="g != 'B'")
    assert found == pytest.approx(without.fit_groups("g", ["shape"]).common_test)
    with pytest.warns(UserWarning, match="fewer than two groups"):
        assert np.isnan(suppliers(others[2])().fit_groups("g", ["shape"]).common_test.pvalue)


def test_one_group_without_a_maximum_does_not_spoil_the_others():
    tied = pd.DataFrame({"time": 2.0, "status": 1, "x": [5.0] * 3, "g": "d"})
    frame = pd.concat([parts(), tied], ignore_index=True)
    with pytest.warns(UserWarning, match="left out of the joint fit: 'd'"):
        groups = model("x", frame).fit_groups("g", ["x"])
    pd.testing.assert_frame_equal(groups.params[:3], model("x").fit_groups("g", ["x"]).params)
    with pytest.raises(survem.NoMaximumError):
        groups["d"]


def test_a_covariate_that_is_constant_in_a_group_needs_a_common_coefficient():
    frame = parts().assign(x=parts()["x"].where(parts()["g"] != "c", 2.0))
    with pytest.warns(UserWarning, match="left out of the joint fit: 'c'"):
        assert "'x' is collinear" in model("x", frame).fit_groups("g", "shape").fits["reason"]["c"]
    groups = model("x", frame).fit_groups("g", ["shape", "x"])
    assert groups.fits["llf"].sum() == pytest.approx(model("g + x", frame).fit().llf)


def test_many_small_groups_warn():
    rng = np.random.default_rng(0)
    with pytest.warns(SmallSampleWarning, match="many small groups"):
        Weibull(rng.weibull(2, 90)).fit_groups(np.arange(90) // 3, common=["shape"])


def test_predictions_of_separate_groups_are_those_of_each_fit():
    frame = parts().assign(status=parts()["status"] * (parts()["g"] != "b"))
    groups, rows = model("x", frame).fit_groups("g"), pd.DataFrame({"x": [3, 6]}, ["low", "high"])
    asked = {"which": "cdf", "times": [0.4, 0.8], "given": 0.1}
    for method in ("wald", "profile"):
        table = groups.get_prediction(exog=rows, **asked).summary_frame(0.1, method=method)
        assert table.loc["b"].isna().all(axis=None)
        alone = model("x", frame.query("g == 'c'")).fit().get_prediction(rows, **asked)
        pd.testing.assert_frame_equal(table.loc["c"], alone.summary_frame(0.1, method=method))
    assert groups.predict(exog=rows, **asked).shape == (6, 2)
    assert groups.predict(exog=AT).index.equals(groups.params.index)
    with pytest.warns(SmallSampleWarning, match="Group 'a': .* also applies to 'c'") as caught:
        groups.get_prediction(exog=AT).conf_int(side="lower")
    assert len(caught) == 1


def test_the_plot_ranks_the_groups_and_keeps_their_labels_as_text():
    groups = model(frame=parts().replace({"g": {"a": "$a^$"}})).fit_groups("g")
    figure = groups.plot("survival", [0.5], alpha=0.1)
    figure.canvas.draw()
    (ax,), table = figure.axes, groups.get_prediction("survival", 0.5).summary_frame(0.1)
    assert [label.get_text() for label in ax.get_yticklabels()] == ["c", r"\$a^\$", "b"]
    ends = np.array(ax.collections[0].get_segments())[:, :, 0]
    np.testing.assert_allclose(ends, table.sort_values("predicted")[["ci_lower", "ci_upper"]])
    assert ax.get_xlabel() == "survival at 0.5, with its 90% interval"
    plt.close("all")


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: model().fit_groups("g", ["shap"]), "Did you mean 'shape'"),
        (lambda: model().fit_groups("g", True), "must be a list of parameters"),
        (lambda: model().fit_groups("g", {"shape": 2}), "give fixed="),
        (lambda: model(fixed={"shape": 2}).fit_groups("g", ["shape"]), "'shape' is fixed"),
        (lambda: model(threshold=True).fit_groups("g", ["shape"]), "'threshold' cannot differ"),
        (lambda: model(sampling_weights="x ** 2").fit_groups("g", "shape").common_test, "true lik"),
        (lambda: model("x").fit_groups("g").predict(), "Give exog="),
        (lambda: model("x").fit_groups("g").predict(AT), "first argument is which"),
        (lambda: model().fit_groups("g").predict("quantile", prob=10), "between 0 and 1"),
        (lambda: model().fit_groups("g").get_prediction().conf_int(95), "alpha must lie"),
        (lambda: model().fit_groups("g").plot("survival", [1, 2]), "one value each"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(DataError, match=message):
        call()


def test_separate_groups_have_no_common_test():
    with pytest.raises(AttributeError, match="fitted separately"):
        _ = model().fit_groups("g").common_test


@pytest.mark.parametrize("common", [None, ["shape"]])
def test_groups_can_be_pickled_after_their_profiles_were_used(common):
    def bounds(groups):
        return groups.get_prediction("median").summary_frame(side="lower", method="profile")

    groups = model(cls=survem.Gamma).fit_groups("g", common=common)
    before = bounds(groups)
    pd.testing.assert_frame_equal(bounds(pickle.loads(pickle.dumps(groups))), before)
