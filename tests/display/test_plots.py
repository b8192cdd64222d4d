"""What the plots draw."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from cases import CASES
from helpers import every_case, fitted, reference, reference_model, table
from scipy import optimize, stats

import survem


@pytest.fixture(autouse=True)
def never_shown(monkeypatch):
    monkeypatch.setattr(plt, "show", lambda *_, **__: pytest.fail("show() was called"))
    yield
    plt.close("all")


def height(line, x):
    return np.interp(x, *line.get_data())


def legend(ax):
    return [text.get_text() for text in ax.get_legend().texts]


@pytest.mark.parametrize("case", every_case, ids=str)
def test_the_panel_of_every_model(case):
    fit = case.model(case.frame(case.schemes[-1], 300)).fit()
    figure = fit.plot_diagnostics(plt.subplots(2, 2)[1])
    figure.canvas.draw()
    survival, paper = figure.axes[:2]
    curve, empirical = survival.lines[:2]
    times = curve.get_xdata()
    np.testing.assert_allclose(
        curve.get_ydata(),
        fit.predict(which="survival", times=times, component=1 if case.paired else None).iloc[0],
    )
    assert abs(height(empirical, 0.8 * case.unit) - height(curve, 0.8 * case.unit)) < 0.1
    assert (curve.get_drawstyle() == "steps-post") == case.discrete
    assert ("tied failures" in legend(survival)) == (
        case.name in ("MarshallOlkin", "ProschanSullo")
    )
    assert all(label.get_text().endswith("%") for label in paper.get_yticklabels())


@pytest.mark.parametrize(
    "name",
    [
        "plot_survival",
        "plot_hazard",
        "plot_probability",
        "plot_convergence",
        "plot_profile",
        "plot_diagnostics",
    ],
)
@pytest.mark.parametrize("terms", ["g", "x"])
def test_each_plot_draws_on_the_axes_given(name, terms):
    figure, ax = plt.subplots()
    assert getattr(fitted("Weibull", terms), name)(ax=ax) is figure
    assert all(each.lines for each in figure.axes)


def test_kaplan_meier_with_late_entry_is_that_of_r():
    fit = survem.Weibull.from_formula(
        "exit ~ 1", table("channing"), status="status", entry="entry"
    ).fit()
    steps = fit.plot_survival(given=0).axes[0].lines[1]
    np.testing.assert_allclose(
        height(steps, np.array([850, 950, 1050, 1150]) + 0.1),
        reference("survival")["channing_survival"],
    )


def test_turnbull_for_one_inspection_is_the_isotonic_regression():
    frame = table("turbine_wheel")
    cracked = frame["upper"] < np.inf
    by_age = (
        frame.assign(cracked=frame["count"] * cracked)
        .groupby(frame["upper"].where(cracked, frame["lower"]))
        .sum()
    )
    expected = optimize.isotonic_regression(
        by_age["cracked"] / by_age["count"], weights=by_age["count"]
    ).x
    ax = reference_model("turbine_wheel_weibull").fit().plot_survival().axes[0]
    np.testing.assert_allclose(1 - height(ax.lines[1], by_age.index), expected, atol=1e-4)
    assert "Turnbull" in legend(ax)


def test_the_bathtub_is_marked_and_a_weibull_is_straight_on_its_paper():
    fit = reference_model("aarset_extension").fit()
    mark = fit.plot_hazard().axes[0].lines[1]
    assert mark.get_xydata()[0] == pytest.approx(
        fit.derived["estimate"][["min_hazard_time", "min_hazard"]].to_numpy(), rel=1e-3
    )
    x, y = fitted("Weibull").plot_probability().axes[0].lines[0].get_data()
    np.testing.assert_allclose(np.diff(y) / np.diff(np.log(x)), fitted("Weibull").params["shape"])


def test_total_time_on_test_is_the_textbook_sum():
    time = np.sort(table("wang")["time"])
    ranks = np.arange(1, 19)
    x, y = survem.plot_ttt(time).axes[0].lines[0].get_data()
    np.testing.assert_allclose(x[1:], ranks / 18)
    np.testing.assert_allclose(y[1:], (np.cumsum(time) + (18 - ranks) * time) / time.sum())
    np.testing.assert_allclose(
        survem.plot_ttt("time", data=table("wang")).axes[0].lines[0].get_ydata(), y
    )


def test_profiles_cross_their_level_at_the_interval():
    fit = reference_model("wood_free_width").fit()
    axes = fit.plot_profile().axes
    assert [ax.get_xlabel() for ax in axes] == list(fit.params.index)
    np.testing.assert_allclose(
        height(axes[0].lines[0], fit.conf_int(method="profile").loc["p"]),
        -stats.chi2.ppf(0.95, 1) / 2,
        atol=0.01,
    )


def test_comparisons_overlay_their_fits():
    model = reference_model("aarset_weibull")
    assert legend(survem.compare(model.fit("ecm"), model.fit()).plot_convergence().axes[0]) == [
        "ECM, accelerated",
        "Newton-Raphson",
    ]
    ranking = survem.compare(model.fit(), reference_model("aarset_extension").fit())
    assert legend(ranking.plot().axes[0]) == ["Kaplan-Meier", "WeibullExtension", "Weibull"]


def test_users_words_are_not_read_as_mathematics():
    frame = CASES["Weibull"].frame("complete").rename(columns={"time": r"$\oops{$"})
    frame["_g"] = np.where(frame.index % 2, r"$\bad$", "plain")
    figure = survem.Weibull.from_formula(r"Q('$\\oops{$') ~ _g", frame).fit().plot_diagnostics()
    figure.canvas.draw()
    assert len(legend(figure.axes[0])) == 3


def test_after_remove_data_the_curves_remain():
    fit = fitted("Weibull", "x").model.fit()
    fit.remove_data()
    assert legend(fit.plot_survival(exog=pd.DataFrame({"x": [1.0, 2.0]})).axes[0]) == [
        "x = 1",
        "x = 2",
    ]


def test_posterior_and_study_plots():
    posterior = fitted("Weibull").model.fit_bayes(rng=0, draws=2000)
    assert len(posterior.plot_trace().axes) == 2 and len(posterior.plot_pairs().axes) == 4
    assert posterior.plot_survival().axes[0].collections
    assert height(posterior.plot_quantiles().axes[0].lines[0], 50) == pytest.approx(
        posterior.predict().item(), rel=1e-3
    )
    study = survem.monte_carlo(survem.Weibull, [1, 2], 30, 40, rng=0)
    assert "normal limit" in legend(study.plot_density().axes[0])
    assert study.plot_density(kind="surface").axes[0].name == "3d"


def test_the_average_curve_of_a_posterior_is_that_of_its_point_estimate():
    frame = pd.DataFrame({"time": np.arange(1.0, 21), "x": np.cos(np.arange(20))})
    posterior = survem.Exponential.from_formula("time ~ x", frame).fit_bayes(rng=0, draws=2000)
    (ax,) = posterior.plot_survival().axes
    times, drawn = next(x for x in ax.lines if "average" in x.get_label()).get_data()
    scales = np.exp(posterior.params["Intercept"] + posterior.params["x"] * frame["x"].to_numpy())
    np.testing.assert_allclose(drawn, np.exp(-times / scales[:, None]).mean(axis=0))
