"""Units of several rows, and clusters that share a frailty."""

import pickle

import matplotlib.pyplot as plt
import numpy as np
import oracle
import pandas as pd
import pytest
from cases import CASES
from helpers import assert_same_fit, boundaries_allowed, check_em, reference_model, seeds, table
from hypothesis import given
from likelihood.test_likelihood import check_derivatives
from scipy import integrate, special, stats
from statsmodels.tools.numdiff import approx_fprime

import survem
from survem import DataError, Weibull
from survem._likelihood import blocks

FAMILIES = [
    "Weibull",
    "Exponential",
    "Gamma",
    "LogNormal",
    "LogLogistic",
    "WeibullExtension",
    "GeneralizedGamma",
    "Gompertz",
]
LINKS = [{"unit_id": "unit"}, {"frailty": "batch"}, {"unit_id": "unit", "frailty": "batch"}]
each_link = pytest.mark.parametrize("links", LINKS, ids="+".join)
PLAN = pd.DataFrame({"unit": "plan", "start": [0, 0.4, 0.9], "x": [0.0, 1, -1], "z": [1.0, 0, 1]})


def fleet(links, size=60, seed=0, name="Weibull"):
    """Draw frail batches of units, some of which enter late, and cut units that have an id."""
    rng, case = np.random.default_rng(seed), CASES[name]
    batch = rng.integers(size // 5, size=size)
    life = case.cls.rvs(case.params, size, rng=rng)["time"] * rng.lognormal(0, 0.5, size)[batch]
    entry, end = rng.uniform(0, 0.2, size) * (rng.random(size) < 0.3), rng.uniform(0.5, 3, size)
    frame = pd.DataFrame(
        {
            "unit": range(size),
            "batch": batch,
            "start": entry,
            "stop": np.minimum(life, end),
            "status": life < end,
        }
    ).query("stop > start")
    frame = cut(frame, rng) if "unit_id" in links else frame
    return frame.assign(x=rng.normal(size=len(frame)), z=rng.normal(size=len(frame)))


def cut(frame, rng):
    """Cut rows at random points, and shuffle them."""
    for _ in range(2):
        chosen = rng.random(len(frame)) < 0.6
        middle = rng.uniform(frame["start"], frame["stop"])
        before = frame.assign(stop=middle, status=False)[chosen]
        frame = pd.concat([before, frame.assign(start=np.where(chosen, middle, frame["start"]))])
    return frame.sample(frac=1, random_state=rng).reset_index(drop=True)


def model_of(frame, links, cls=Weibull, **keywords):
    rows = {"status": "status", "entry": "start", "formulas": {"hazard": "0 + z"}}
    return cls.from_formula("stop ~ x", frame, **rows | links | keywords)


def plain_terms(case, rows, params):
    """Return a unit's log hazard at failure, and its H at entry and at exit, step by step."""
    own = {name: params.get(name, np.exp(params.get("Intercept", 0))) for name in case.params}
    used, total, at_entry, previous = 0.0, 0.0, 0.0, 0.0
    for number, row in enumerate(rows.sort_values("start").itertuples()):
        stretch, factor = np.exp(params["x"] * row.x), np.exp(params.get("hazard_z", 0) * row.z)
        if not number and row.start:
            at_entry = -factor * np.log(oracle.curves(case, row.start / stretch, own)[2])
        used += (row.stop - (row.start if number else 0)) / stretch
        density, _, sf = oracle.curves(case, used, own)
        total, previous = total + factor * (-np.log(sf) - previous), -np.log(sf)
    return row.status * np.log(factor * density / sf / stretch), row.status, at_entry, total


def plain_llf(case, frame, params):
    terms = pd.DataFrame(
        [
            (rows["batch"].iloc[0], *plain_terms(case, rows, params))
            for _, rows in frame.groupby("unit")
        ],
        dtype=float,
    )
    if "frailty_variance" not in params:
        return (terms[1] + terms[3] - terms[4]).sum()
    variance = params["frailty_variance"]
    z, weights = special.roots_genlaguerre(60, 1 / variance - 1)

    def log_mean(power, cumhazard):
        # Gauss and Laguerre's rule for the gamma, stretched so that it is exact.
        rate = 1 + variance * cumhazard
        return (
            np.log(weights @ (z * variance / rate) ** power / weights.sum())
            - np.log(rate) / variance
        )

    return sum(
        h + log_mean(d, end) - log_mean(0, entry)
        for h, d, entry, end in terms.groupby(0).sum().to_numpy()
    )


@each_link
@pytest.mark.parametrize("name", FAMILIES)
@pytest.mark.parametrize("formulas", [{"hazard": "0 + z"}, {}], ids=["hazard", "time"])
def test_the_likelihood_and_its_derivatives(name, links, formulas, monkeypatch):
    monkeypatch.setattr(blocks, "BLOCK_ROWS", 25)
    case, frame = CASES[name], fleet(links, 25, name=name)
    model = model_of(frame, links, case.cls, formulas=formulas)
    values = case.params | {"Intercept": -0.1, "x": 0.2, "hazard_z": -0.3, "frailty_variance": 0.6}
    params = {name: values[name] for name in model.exog_names}
    assert model.loglike(params) == pytest.approx(plain_llf(case, frame, params), rel=1e-10)
    check_derivatives(model, np.array(list(params.values())))


@each_link
@pytest.mark.parametrize("name", ["Weibull", "LogNormal", "Gompertz"])
def test_em(name, links):
    check_em(model_of(fleet(links, 150, name=name), links, CASES[name].cls))


def answers(fit):
    return [
        fit.params,
        fit.bse,
        [fit.llf, fit.nobs, fit.bic, fit.information.fraction_missing],
        fit.forecast(0.5),
        fit.resid,
        fit.derived,
        fit.predict(which="survival", times=0.1),
        fit.model.nonparametric(),
    ]


@pytest.mark.parametrize("links", LINKS[::2], ids="+".join)
@given(seed=seeds)
@boundaries_allowed()
def test_cutting_rows_changes_nothing(links, seed):
    frame = fleet(links, 80, seed)
    fits = (
        model_of(rows, links).fit(cov_type="HC0")
        for rows in (frame, cut(frame, np.random.default_rng(seed)))
    )
    for one, other in zip(*map(answers, fits), strict=True):
        np.testing.assert_allclose(one, other, rtol=1e-6, atol=1e-9)


def test_many_units_are_their_counts():
    """With so many rows, the units that failed are summed apart from the others."""
    links = {"unit_id": "unit"}
    frame = fleet(links)
    copies = pd.concat([frame.assign(unit=frame["unit"] + 100 * k) for k in range(50)])
    assert len(copies) > 5_000
    fit = model_of(copies, links).fit("em")
    assert fit.cov_type == "louis"
    assert_same_fit(fit, model_of(frame.assign(n=50), links, freq_weights="n").fit())


def test_with_constant_covariates_it_is_the_plain_model():
    frame = fleet({})
    plain, pieces = (
        model_of(frame, {}).fit(),
        model_of(cut(frame, np.random.default_rng(0)), LINKS[0]).fit(),
    )
    assert_same_fit(pieces, plain)
    np.testing.assert_allclose(pieces.resid, plain.resid)
    np.testing.assert_allclose(
        pieces.forecast([0.3, np.inf]), plain.forecast([0.3, np.inf]), atol=1e-6
    )
    np.testing.assert_allclose(
        pieces.get_prediction(which="mean").summary_frame(),
        plain.get_prediction(which="mean").summary_frame(),
        rtol=1e-6,
    )
    clustered = (
        fit.model.fit(cov_type="cluster", cov_kwds={"groups": "batch"}) for fit in (plain, pieces)
    )
    assert_same_fit(*clustered)
    assert pieces.llr == pytest.approx(plain.llr)


@each_link
def test_counts_are_repeated_units_and_the_time_unit_changes_nothing(links):
    frame = fleet(links, 100)
    frame["count"] = frame["unit"] % 3
    repeated = pd.concat(
        [frame[frame["count"] > i].assign(unit=frame["unit"] + 1000 * i) for i in (0, 1)]
    )
    one, other = (
        m.fit(cov_type="HC0")
        for m in (model_of(frame, links, freq_weights="count"), model_of(repeated, links))
    )
    assert_same_fit(one, other)
    assert one.nobs == other.nobs
    np.testing.assert_allclose(one.derived, other.derived, rtol=1e-5)
    np.testing.assert_allclose(one.forecast(0.5), other.forecast(0.5), rtol=1e-5)
    scaled = model_of(
        repeated.assign(start=repeated["start"] * 1e12, stop=repeated["stop"] * 1e12), links
    ).fit()
    np.testing.assert_allclose(scaled.params[1:], other.params[1:], rtol=1e-6)


@pytest.mark.parametrize(
    ("links", "multiplier"), [(LINKS[0], None), (LINKS[2], None), (LINKS[2], 2.0)], ids=str
)
def test_predictions_along_a_history(links, multiplier):
    fit = model_of(fleet(links, 150), links).fit()

    def sf(time, params=fit.params):
        rows = PLAN.assign(stop=np.minimum([0.4, 0.9, np.inf], time), status=False).query(
            "start < stop"
        )
        total, variance = (
            plain_terms(CASES["Weibull"], rows, params)[3],
            params.get("frailty_variance"),
        )
        if multiplier or not variance:
            return np.exp(-(multiplier or 1) * total)
        return (1 + variance * total) ** (-1 / variance)

    def predict(which, *at, **more):
        return fit.predict(PLAN[::-1], which, *at, frailty=multiplier, **more).loc["plan"]

    for time in (0.2, 0.7, 1.5):
        assert predict("survival", time) == pytest.approx(sf(time))
        assert predict("quantile", prob=1 - sf(time)) == pytest.approx(time)
        assert predict("density", time) == pytest.approx((sf(time - 1e-5) - sf(time + 1e-5)) / 2e-5)
    lived = (
        integrate.fixed_quad(np.vectorize(sf), 0.5, 0.9)[0]
        + integrate.fixed_quad(np.vectorize(sf), 0.9, 1.2)[0]
    )
    assert predict("rmst", 1.2, given=0.5) == pytest.approx(0.5 + lived / sf(0.5))
    assert predict("mean") == pytest.approx(predict("rmst", 1e9), rel=1e-5)
    slopes = approx_fprime(
        fit.params.to_numpy(),
        lambda x: sf(1.5, dict(zip(fit.params.index, x, strict=True))),
        centered=True,
    )
    found = fit.get_prediction(PLAN, "survival", 1.5, frailty=multiplier).se
    assert found == pytest.approx(np.sqrt(slopes @ fit.cov_params() @ slopes), rel=1e-5)
    constant = fit.predict(PLAN[:1], "mean", frailty=multiplier).item()
    assert constant == pytest.approx(fit.predict(PLAN[["x", "z"]], "mean", frailty=multiplier)[0])


def test_the_step_stress_test_counts_units():
    fit = reference_model("step_stress").fit()
    assert (fit.nobs, fit.forecast(50)["at_risk"].item()) == (40, 8)
    assert fit.resid.index.tolist() == list(range(40)) == fit.fittedvalues.index.tolist()
    frame = table("hard/step_stress.csv")
    schedule = frame[frame["unit"] == frame.loc[frame["stop"].idxmax(), "unit"]]
    curve = fit.plot_survival().axes[0].lines[0]
    np.testing.assert_allclose(
        curve.get_ydata(), fit.predict(schedule, "survival", curve.get_xdata()).iloc[0]
    )
    plt.close("all")
    for rows in (frame, frame.sample(frac=1, random_state=0)):
        with pytest.warns(UserWarning, match="unit_id="):
            Weibull.from_formula("stop ~ volts", rows, status="status", entry="start")


def test_frailties_and_forecasts_are_means_given_the_cluster():
    frame, fit = table("kidney"), reference_model("kidney_frailty").fit()
    variance, expected = fit.params["frailty_variance"], 0.0

    def cumhazard(rows, more=0):
        return fit.predict(rows.assign(at=rows["days"] + more), "cumhazard", "at", frailty=1)

    for patient, rows in frame.groupby("patient"):
        given = stats.gamma(
            1 / variance + rows["status"].sum(), scale=1 / (1 / variance + cumhazard(rows).sum())
        )
        assert fit.frailties[patient] == pytest.approx(given.mean())
        z = given.ppf((np.arange(20_000) + 0.5) / 20_000)
        expected += sum(
            -np.expm1(-z * more).mean()
            for more in (cumhazard(rows, 60) - cumhazard(rows))[rows["status"] == 0]
        )
    assert fit.forecast(60)["expected"].item() == pytest.approx(expected, rel=1e-4)
    assert fit.derived.loc["kendall_tau", "estimate"] == pytest.approx(variance / (variance + 2))
    labels = [label.get_text() for label in fit.plot_frailties().axes[0].get_yticklabels()]
    assert labels[0] == str(fit.frailties.idxmin())
    plt.close("all")


@pytest.mark.parametrize("method", ["newton", "em"])
def test_no_frailty_is_a_boundary(method):
    plain = Weibull.from_formula("days ~ age + sex", table("kidney"), status="status").fit()
    statistic, pvalue, _ = reference_model("kidney_frailty").fit(method).compare_lr_test(plain)
    assert pvalue == pytest.approx(stats.chi2.sf(statistic, 1) / 2)
    time = np.sort(stats.weibull_min.rvs(2, size=60, random_state=0))
    with pytest.warns(survem.BoundaryWarning, match="frailty_variance = 0"):
        fit = Weibull(time, frailty=np.arange(60) % 10).fit(method)
    assert fit.llf == pytest.approx(Weibull(time).fit().llf)
    assert fit.predict(which="mean").item() == pytest.approx(
        Weibull(time).fit().predict(which="mean").item()
    )
    assert (fit.frailties == 1).all() and "nan" not in str(fit.summary())


@each_link
@pytest.mark.parametrize("kind", ["case", "parametric"])
def test_the_bootstrap_agrees_with_the_information(links, kind):
    fit = model_of(fleet(links, 400), links).fit(cov_type="HC0" if kind == "case" else None)
    draws = fit.bootstrap(60, kind, rng=0).params
    assert ((draws.mean() - fit.params) / fit.bse).abs().max() < 0.6
    np.testing.assert_allclose(draws.std(), fit.bse, rtol=0.3)


@each_link
@boundaries_allowed()
def test_the_rest_of_the_results(links):
    frame = fleet(links, 100)
    fit = model_of(frame, links).fit()
    loaded = pickle.loads(pickle.dumps(fit))
    for one, other in zip(answers(fit), answers(loaded), strict=True):
        np.testing.assert_array_equal(one, other)
    loaded.remove_data()
    assert str(loaded.summary()) == str(fit.summary())
    pd.testing.assert_series_equal(loaded.predict(PLAN), fit.predict(PLAN))
    fit.plot_diagnostics()
    fit.plot_hazard(exog=PLAN)
    plt.close("all")
    assert 0 < fit.gof(nrep=5, rng=0).pvalue <= 1
    end = fit.conf_int(method="profile").loc["x", 1]
    assert fit.llf - model_of(frame, links, fixed={"x": end}).fit().llf == pytest.approx(
        1.92073, abs=1e-4
    )
    wald, calibrated = (
        fit.get_prediction({"x": [0], "z": [0]}).conf_int(0.4, method=m, nrep=19, rng=0)
        for m in ("wald", "calibrated")
    )
    np.testing.assert_allclose(calibrated, wald, rtol=0.15)
    posterior = fit.model.fit_bayes(rng=0, draws=2000)
    np.testing.assert_allclose(posterior.predict(PLAN), fit.predict(PLAN), rtol=0.1)
    halves = fit.model.fit_groups(frame["batch"] % 2)
    assert_same_fit(halves[1], model_of(frame[frame["batch"] % 2 == 1], links).fit())
    assert halves.fits["nobs"].sum() == fit.nobs


ROWS = pd.DataFrame(
    {
        "unit": list("aabbc"),
        "start": [0, 1, 0, 2, 0.0],
        "stop": [1, 3, 2, 4, 5.0],
        "status": [0, 1, 0, 1, 1],
        "x": [0, 1, 0, 1, 1.0],
    }
)


def small(changes, **keywords):
    frame = ROWS.copy()
    for (row, column), value in changes.items():
        frame.loc[row, column] = value
    rows = {"status": "status", "entry": "start", "unit_id": "unit"} | keywords
    return rows.pop("cls", Weibull).from_formula("stop ~ x", frame, **rows)


@pytest.mark.parametrize("column", ["x", "start", "stop", "status"])
def test_a_missing_value_drops_the_whole_unit(column):
    model = small({(1, column): np.nan})
    assert (model.nobs, model.n_dropped) == (2, 2)


@pytest.mark.parametrize(
    ("changes", "keywords", "message"),
    [
        ({(3, "start"): 1.5}, {}, "'unit' 'b' overlap"),
        ({(1, "start"): 1.5}, {}, "'unit' 'a' leave a gap"),
        ({(2, "status"): 1}, {}, "'unit' 'b' go on after a failure"),
        ({(2, "unit"): None}, {}, "missing values, in row 2"),
        ({}, {"entry": None}, "'a', 'b' overlap.*entry="),
        ({}, {"freq_weights": [1, 2, 1, 1, 1]}, "'a' differ in their weight"),
        ({}, {"frailty": [1, 1, 1, 2, 2]}, "'b' differ in their cluster"),
        ({}, {"formulas": {"shape": "x"}}, "differ in a covariate of shape"),
        ({}, {"right_truncation": 9}, "neither interval"),
        ({}, {"threshold": True}, "cannot be combined"),
        ({}, {"frailty": "unit", "sampling_weights": 2}, "no sampling_weights"),
        ({}, {"cls": survem.WeibullCure}, "unit_id= applies only"),
        (
            {},
            {"cls": survem.DiscreteWeibull, "unit_id": None, "frailty": "unit"},
            "frailty= applies",
        ),
    ],
)
def test_refusals(changes, keywords, message):
    with pytest.raises(DataError, match=message):
        small(changes, **keywords)


def test_requests_that_are_refused():
    fit = reference_model("step_stress").fit()
    plan = {"start": [0, 300], "stop": [250, 600], "volts": [10, 14]}
    for refused, message in (
        (lambda: fit.predict(plan), "leave a gap"),
        (lambda: fit.predict({"unit": [1, 1], "volts": [10, 14]}), "needs 'start'"),
        (lambda: fit.predict(frailty=2), "given frailty="),
        (lambda: fit.get_prediction().conf_int(method="profile"), "Along a history"),
        (fit.get_distribution, "constant covariates"),
        (lambda: fit.model.fit_groups("volts"), "differ in their group"),
        (lambda: fit.model.fit(cov_type="cluster", cov_kwds={"groups": "volts"}), "their group"),
        (lambda: fit.model.fit("quasi"), "quasi"),
        (lambda: Weibull.rvs([1, 2, 0.5], 10, frailty="batch"), "bootstrap"),
    ):
        with pytest.raises(DataError, match=message):
            refused()


def test_a_time_for_each_fitted_unit_gives_its_own_cumulative_hazard():
    frame = fleet(LINKS[0]).assign(
        start=lambda x: x["start"].where(
            x.groupby("unit")["start"].transform("min") < x["start"], 0.0
        )
    )
    fit = model_of(frame, LINKS[0]).fit()
    # The score of a Weibull's scale makes the expected failures equal those seen.
    assert fit.predict(which="cumhazard", times="stop").sum() == pytest.approx(
        frame["status"].sum()
    )
