"""What is particular to competing risks."""

import pickle

import matplotlib.pyplot as plt
import numpy as np
import oracle
import pandas as pd
import pytest
from cases import CASES
from helpers import assert_same_fit, check_em, fitted, reference_model, table, with_covariates
from likelihood.test_likelihood import check_derivatives
from scipy import integrate, special, stats
from statsmodels.duration.survfunc import CumIncidenceRight

import survem
from survem import CompetingRisks, DataError
from survem._inference.resampling.resample import resampler
from survem._numerics.streams import Streams

CASE = CASES["Causes"]
THREE = {"a_scale": 2, "a_shape": 0.8, "b_scale": 1.5, "b_shape": 2, "c_scale": 1.4, "c_shape": 4}


def partly_masked(size, seed=0):
    """Draw three causes. Some teardowns rule out only c, and some rule out nothing."""
    frame = CompetingRisks.rvs(THREE, size, survem.Design(1.6), seed, masked=0.1)
    narrowed = frame["cause"].isin(["a", "b"]) & (np.random.default_rng(9).random(size) < 0.3)
    return frame.assign(cause=frame["cause"].mask(narrowed, "b | a"))


def model_of(frame, terms="1", **keywords):
    return CompetingRisks.from_formula(
        f"time ~ {terms}", frame, **{"status": "status", "cause": "cause"} | keywords
    )


@pytest.mark.parametrize(
    "family",
    [survem.Weibull, survem.Gamma, survem.Gompertz, survem.GeneralizedGamma, survem.Exponential],
)
def test_with_nothing_masked_it_equals_separate_fits(family):
    frame = with_covariates(CompetingRisks.rvs(THREE, 400, survem.Design(1.6, 0.1), rng=1))
    fit = model_of(frame, "x", entry="entry", families={"b": family}).fit("em")
    apart = {
        cause: cls.from_formula(
            "time ~ x", frame, status=frame["cause"].isin([cause]), entry="entry"
        ).fit()
        for cause, cls in zip("abc", (survem.Weibull, family, survem.Weibull), strict=True)
    }
    for name in ("params", "bse"):
        joined = pd.concat(getattr(own, name).add_prefix(f"{c}_") for c, own in apart.items())
        pd.testing.assert_series_equal(getattr(fit, name), joined, rtol=1e-6)
    assert fit.llf == pytest.approx(sum(own.llf for own in apart.values()))
    new = {"x": [2.0]}
    pd.testing.assert_frame_equal(
        fit.get_prediction(new, "quantile", prob=0.1, component="b").summary_frame(),
        apart["b"].get_prediction(new, "quantile", prob=0.1).summary_frame(),
    )
    np.testing.assert_allclose(fit.hazard_ratios().loc[["a_x"]], apart["a"].hazard_ratios(), 1e-5)
    np.testing.assert_allclose(fit.time_ratios().loc[["b_x"]], apart["b"].time_ratios(), 1e-5)


def test_a_cause_at_the_limit_of_its_family():
    frame = partly_masked(150).assign(time=stats.lognorm(1).rvs(150, random_state=1))
    with pytest.warns(survem.BoundaryWarning, match="'a'.*Weibull limit"):
        fit = model_of(frame, families={"a": survem.WeibullExtension}).fit()
    assert fit.llf == pytest.approx(model_of(frame).fit().llf)


def test_partial_masks_in_exact_times_and_intervals():
    frame = partly_masked(120)
    coarse = (frame.index % 2 == 0) & (frame["status"] == 1)
    frame["upper"] = frame["time"].where(frame["status"] == 1).mask(coarse, np.ceil(frame["time"]))
    frame["time"] = frame["time"].mask(coarse, frame["upper"] - 1)
    model = model_of(frame, status=None, upper="upper")
    check_em(model)
    check_derivatives(model, np.array(list(THREE.values()), float))

    def chance(row, causes):
        def density(t):
            return sum(oracle.sub_densities(t, **params)[cause] for cause in causes)

        return (
            density(row.time)
            if row.time == row.upper
            else integrate.quad(density, row.time, row.upper)[0]
        )

    fit = model.fit()
    params, shares = dict(fit.params), fit.membership
    for row in frame[frame["cause"] == "b | a"].itertuples():
        assert model.loglikeobs(fit.params)[row.Index] == pytest.approx(np.log(chance(row, "ab")))
        of_a = chance(row, "a") / chance(row, "ab")
        np.testing.assert_allclose(shares.loc[row.Index], [of_a, 1 - of_a, 0], rtol=1e-7)
    assert shares.isna().all(axis=1).equals(frame["status"] == 0)


@pytest.mark.parametrize("shapes", [(0.3, 25.0), (6.0, 0.7)])
@pytest.mark.parametrize("given", [0, 0.5])
def test_incidence_and_means_however_unlike_the_causes(shapes, given):
    params = {"a_scale": 3.0, "a_shape": shapes[0], "b_scale": 1.0, "b_shape": shapes[1]}
    model = CompetingRisks([1, 2], cause=["a", "b"])
    a, b = stats.weibull_min(shapes[0], scale=3), stats.weibull_min(shapes[1])

    def integral(function, end):
        value = integrate.quad(function, given, end, points=[0.8, 1], epsabs=0, limit=200)[0]
        return value / a.sf(given) / b.sf(given)

    for time in (1.05, np.inf):
        found = model.predict(params, None, "incidence", time, given=given, component="a").item()
        assert found == pytest.approx(integral(lambda t: a.pdf(t) * b.sf(t), min(time, 9)), 1e-7)
    lived = [integral(lambda t: a.sf(t) * b.sf(t), end) for end in (9, 1.05)]
    assert model.predict(params, None, "remaining", given=given).item() == pytest.approx(
        lived[0], 1e-6
    )
    assert model.predict(params, None, "rmst", 1.05, given=given).item() == pytest.approx(
        given + lived[1], 1e-6
    )


def test_the_parts_add_up():
    fit = model_of(with_covariates(partly_masked(200)), "g").fit()
    new, times = {"g": ["a", "c"]}, [0, 0.4, 1.3]

    def predict(which, component):
        return fit.predict(new, which, times, component=component).to_numpy()

    np.testing.assert_allclose(
        predict("incidence", "a") + predict("incidence", ["b", "c"]), predict("cdf", None)
    )
    np.testing.assert_allclose(
        predict("survival", "a") * predict("survival", ["c", "b"]), predict("survival", None)
    )
    by_cause = [fit.forecast(0.3, component=cause)["expected"].item() for cause in "abc"]
    assert sum(by_cause) == pytest.approx(fit.forecast(0.3)["expected"].item())
    for average in (False, True):
        band = fit.get_prediction(
            new, "incidence", times, component="c", average=average
        ).conf_int()
        assert np.all((band >= 0) & (band < 1))


def test_the_plots():
    frame, fit = table("mgus"), reference_model("mgus_causes").fit()
    lines = fit.plot_incidence().axes[0].lines
    women = frame[frame["sex"] == "female"]
    codes = women["cause"].map({"death": 1, "progression": 2}).fillna(0).astype(int)
    theirs = CumIncidenceRight(women["months"], codes.to_numpy())
    for cause, line in enumerate(lines[1:4:2]):
        found = np.interp(theirs.times + 1e-9, *line.get_data())
        np.testing.assert_allclose(found, theirs.cinc[cause], atol=1e-9)
    labels = fitted("Causes").plot_probability().axes[0].get_legend_handles_labels()[1]
    assert labels == ["whole unit", "a", "b", "Kaplan-Meier"]
    assert (
        "Aalen-Johansen"
        not in fitted("Causes").plot_incidence().axes[0].get_legend_handles_labels()[1]
    )
    plt.close("all")


def test_the_summary():
    frame, text = CASE.frame("right"), " ".join(str(fitted("Causes", "x").summary()).split())
    assert f"Masked failures: {(frame['cause'].isna() & (frame['status'] == 1)).sum()} " in text
    assert text.index("Cause a coef") < text.index("a_shape") < text.index("Cause b coef")
    assert "causes are independent" in text and "masking is unrelated" in text


@np.errstate(all="ignore")
def test_resamples_are_masked_as_the_data_were():
    record = model_of(partly_masked(600)).fit().record
    data = record.data.likelihood.data
    draw = resampler("parametric", record.data.likelihood, record.estimate.theta)
    drawn = draw(Streams([np.random.default_rng(seed) for seed in range(30)])).data
    shares = [
        np.bincount(each.candidate_sets, each.counts, 8) / each.n_units for each in (drawn, data)
    ]
    np.testing.assert_allclose(*shares, atol=0.012)


def test_a_family_is_tested_within_another_and_one_cause_has_its_own_formula():
    frame = with_covariates(partly_masked(200))
    full, null = (model_of(frame, families=x).fit() for x in (None, {"a": survem.Exponential}))
    assert full.compare_lr_test(null).pvalue == pytest.approx(
        stats.chi2.sf(2 * (full.llf - null.llf), 1)
    )
    own = model_of(frame, formulas={"b_scale": "x"}).fit()
    assert own.llf == pytest.approx(model_of(frame, "x", fixed={"a_x": 0, "c_x": 0}).fit().llf)
    plain = survem.Weibull.from_formula("time ~ 1", frame, status="status").fit()
    with pytest.raises(DataError, match="with their causes"):
        full.compare_lr_test(plain)


@pytest.mark.parametrize(
    ("labels", "names"),
    [(("1.1", "1.10"), ("1.1", "1.10")), ((2.0, 10.0), ("2", "10")), (("<b> $x$", "Öl_leak"),) * 2],
)
def test_labels_keep_their_identity(labels, names):
    frame = CASE.frame("right")
    frame["cause"] = frame["cause"].map(dict(zip("ab", labels, strict=True)))
    fit = pickle.loads(pickle.dumps(model_of(frame, families={labels[1]: survem.LogNormal}).fit()))
    assert_same_fit(fit, fitted("Causes"))
    assert tuple(fit.membership) == names
    assert fit.predict(component=labels[0]).item() == fitted("Causes").predict(component="a").item()
    assert "<b>" not in fit.summary().as_html()


@pytest.mark.parametrize(
    ("causes", "keywords", "message"),
    [
        (["a", "b|c", "b|c", "a"], {}, "'b' never appears alone"),
        (["a", "a|b", "a", None], {"status": 1}, "'b' never appears alone"),
        (["a", "b", "a", "b"], {"families": {"B": survem.Gamma}}, "Did you mean 'b'"),
        (["a", "b", None, "b"], {}, "empty.* row 2.*status="),
        (["a", "b", "censored", "b"], {}, "reads as no failure"),
        (["a", "b", "a", "b"], {"status": [1, 1, 0, 1]}, "no failure, in row 2"),
        (["a", "b", "Unknown", "b"], {}, "Leave the cell empty"),
        (["a", "b", "a|", "b"], {}, "row 2"),
        (["a", "a", "a", "a"], {}, "at least two causes"),
        (["a", "b", "c", "a"], {"causes": ["a", "b"]}, "Unknown cause"),
        (None, {}, "needs cause="),
    ],
)
def test_refusals(causes, keywords, message):
    with pytest.raises(DataError, match=message):
        CompetingRisks([1, 2, 3, 4], cause=causes, **keywords)


def test_heavy_tails_and_units_that_never_fail():
    both = dict.fromkeys("ab", survem.LogLogistic)
    heavy = CompetingRisks([1, 2], cause=["a", "b"], families=both)
    assert heavy.predict([1, 0.4, 1, 0.5], which="mean").item() == np.inf
    # With u = t^0.7, the integral of 1 / (1 + u)^2 is a beta function.
    assert heavy.predict([1, 0.7, 1, 0.7], which="mean").item() == pytest.approx(
        special.beta(1 / 0.7, 2 - 1 / 0.7) / 0.7
    )
    fading = CompetingRisks([1, 2], cause=["a", "b"], families=dict.fromkeys("ab", survem.Gompertz))
    params = [0.1, -1, 0.3, -1]
    assert fading.predict(params).item() == fading.predict(params, which="mean").item() == np.inf
    assert fading.predict(params, None, "incidence", np.inf, component="a").item() == pytest.approx(
        -np.expm1(-0.4) / 4
    )


def test_the_higher_of_two_ways_to_share_a_few_masked_failures():
    model = survem.CompetingRisks(
        [0.271, 0.709, 0.386, 0.719, 1.078, 1.103, 0.566, 0.333],
        entry=[0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0],
        status=[1, 0, 1, 1, 1, 1, 1, 1],
        cause=[None, None, "a", None, None, "b", "b", None],
        families={"b": survem.LogNormal},
    )
    lower = model.fit(start_params=[1.381, 1.542, 0.792, 0.493])
    assert model.fit().llf >= model.loglike([1.209, 1.401, 0.886, 0.304]) > lower.llf + 0.05
