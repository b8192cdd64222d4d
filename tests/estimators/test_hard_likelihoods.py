"""Hard likelihoods: the right value, or the reason why there is none.

The files in data/hard that have a plain fit are checked in test_reference.py.
"""

import numpy as np
import pandas as pd
import pytest
from cases import CASES
from helpers import assert_same_fit, every_case, table, with_covariates
from scipy import optimize, stats

import survem
from survem import DataError, NoMaximumError, Weibull

both_methods = pytest.mark.parametrize("method", ["newton", "em"])


def hard(name, terms="1", cls=Weibull, **keywords):
    frame = table(f"hard/{name}.csv")
    rows = {
        key: column
        for key, column in (("status", "status"), ("entry", "entry"), ("freq_weights", "count"))
        if column in frame
    }
    return cls.from_formula(f"time ~ {terms}", frame, **(rows | keywords))


def weibull_by_root(time, failed, counts=1.0):
    """Solve the Weibull's one-dimensional score equation."""
    log_time = np.log(time / time.max())
    counts = counts * np.ones(len(time))

    def score(shape):
        weights = counts * np.exp(shape * log_time)
        return (
            1 / shape
            + np.average(log_time[failed], weights=counts[failed])
            - np.average(log_time, weights=weights)
        )

    shape = optimize.brentq(score, 1e-3, 1e5, xtol=1e-13)
    return time.max() * (counts @ np.exp(shape * log_time) / counts[failed].sum()) ** (
        1 / shape
    ), shape


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("negative_time", "'time' is negative, in row 0"),
        ("entry_equals_time_event", "'entry' equals the failure time"),
        ("status_12", 'status="status == 2"'),
        ("zero_event", r"InstantaneousWeibull\(width=0\)"),
    ],
)
def test_files_that_are_refused(name, message):
    with pytest.raises(DataError, match=message):
        hard(name)


@both_methods
@pytest.mark.parametrize(
    ("name", "terms", "message"),
    [
        ("no_failures", "1", "no failures"),
        ("one_failure_last", "1", r"only failure \(12300\) is the last time.*fixed="),
        ("all_equal", "1", "all failure times are equal"),
        ("separation", "g", "'g' singles out"),
        ("separation", "C(g)", r"'C\(g\)\[T.1\]' singles out"),
    ],
)
def test_files_without_a_maximum(name, terms, message, method):
    with pytest.raises(NoMaximumError, match=message):
        hard(name, terms).fit(method)


@both_methods
@pytest.mark.parametrize("name", ["one_failure_last", "all_equal"])
def test_with_the_shape_fixed_they_fit(name, method):
    frame, fit = table(f"hard/{name}.csv"), hard(name, fixed={"shape": 2}).fit(method)
    assert fit.params["scale"] == pytest.approx(
        np.sqrt((frame["time"] ** 2).sum() / frame["status"].sum()), rel=1e-7
    )


def test_status_words_and_codes_agree_and_the_summary_says_how():
    by_words = hard("status_text").fit()
    assert_same_fit(by_words, hard("status_12", status="status == 2").fit())
    assert "'failed' = failed, 'running' = censored" in " ".join(str(by_words.summary()).split())


def test_a_failure_at_zero_fits_with_a_point_mass():
    frame, fit = (
        table("hard/zero_event.csv"),
        hard("zero_event", cls=survem.InstantaneousWeibull, width=0).fit(),
    )
    later = frame[frame["time"] > 0]
    expected = (
        1 - len(later) / len(frame),
        *weibull_by_root(later["time"].to_numpy(), later["status"].to_numpy() == 1),
    )
    np.testing.assert_allclose(fit.params, expected, rtol=1e-7)


@both_methods
def test_an_uncentred_covariate(method):
    raw, centred = (
        hard("uncentred_covariate", terms).fit(method) for terms in ("x", "I(x - 50000)")
    )
    np.testing.assert_allclose(raw.params[1:], centred.params[1:], rtol=1e-7)
    np.testing.assert_allclose(raw.bse[1:], centred.bse[1:], rtol=1e-7)
    np.testing.assert_allclose(
        raw.get_prediction().summary_frame(), centred.get_prediction().summary_frame(), rtol=1e-6
    )


@both_methods
@pytest.mark.parametrize(("scale", "shape"), [(1e-12, 0.1), (1e12, 0.1), (1e12, 500), (1e-12, 500)])
def test_extreme_scales_and_shapes(scale, shape, method):
    life = stats.weibull_min(shape, scale=scale).rvs(60, random_state=0)
    time = np.minimum(life, np.quantile(life, 0.7))
    fit = Weibull(time, status=life == time).fit(method)
    np.testing.assert_allclose(fit.params, weibull_by_root(time, life == time), rtol=1e-6)
    assert np.isfinite(fit.derived).all(axis=None)


@both_methods
@pytest.mark.parametrize(
    ("time", "status", "counts"),
    [([5, 5, 5, 8, 9], [1, 1, 1, 0, 0], 1.0), ([3, 6, 9, 10], [1, 1, 1, 0], [1, 1, 1, 3000])],
)
def test_tied_failures_and_heavy_censoring(time, status, counts, method):
    fit = Weibull(time, status=status, freq_weights=counts).fit(method)
    np.testing.assert_allclose(
        fit.params,
        weibull_by_root(np.array(time), np.array(status) == 1, np.array(counts)),
        rtol=1e-6,
    )


@pytest.mark.parametrize("case", every_case, ids=str)
def test_every_model_names_the_plain_causes(case):
    frame = with_covariates(case.frame("right"))
    statuses = [name for name in frame if name.startswith("status")]
    survivors = frame[(frame[statuses] == 0).all(axis=1)].assign(g="d")
    # Competing risks take their causes from the failures, and so refuse before the fit.
    with pytest.raises(
        survem.DataError if "cause" in frame else NoMaximumError, match="no failures"
    ):
        case.model(survivors).fit("em")
    with pytest.raises(NoMaximumError, match=r"g\[T.d\]"):
        case.model(pd.concat([frame, survivors]), "g").fit()
    # A hazard that is constant between breaks cannot narrow onto one time.
    if len(case.params) > 1 and case.name != "Piecewise":
        equal = frame.assign(
            **dict.fromkeys(statuses, 1), **{name: 3 for name in frame if name.startswith("time")}
        )
        refused = case.name in ("Freund", "BlockBasu")
        with pytest.raises(survem.DataError if refused else NoMaximumError):
            case.model(equal).fit()


@both_methods
def test_the_extension_at_its_weibull_limit(method):
    time = stats.lognorm(1).rvs(40, random_state=1)
    with pytest.warns(survem.BoundaryWarning, match="Weibull limit"):
        fit = survem.WeibullExtension(time).fit(method)
    weibull = Weibull(time).fit()
    assert fit.llf == pytest.approx(weibull.llf, abs=1e-8)
    assert fit.bse["shape"] == pytest.approx(weibull.bse["shape"], rel=1e-6)
    np.testing.assert_allclose(
        fit.get_prediction().summary_frame(), weibull.get_prediction().summary_frame(), rtol=1e-5
    )
    assert fit.conf_int().loc["eta", 1] == np.inf
    assert "Weibull limit" in " ".join(str(fit.summary()).split())


@both_methods
def test_the_extension_near_its_limit_of_a_small_shape(method):
    time = stats.weibull_min(1.5, scale=100).rvs(60, random_state=93)
    with pytest.warns(survem.BoundaryWarning, match="do not tell this model from a Weibull"):
        fit = survem.WeibullExtension(time).fit(method, cov_type="nonrobust")
    weibull = Weibull(time).fit()
    assert fit.params["shape"] < 0.01
    assert 0 < fit.llf - weibull.llf < 0.01
    np.testing.assert_allclose(fit.predict(), weibull.predict(), rtol=0.01)
    assert "time unit" not in str(fit.summary())


@both_methods
def test_no_excess_of_early_failures(method):
    time = np.append(CASES["Weibull"].frame("complete")["time"], 0.9) + 0.2
    with pytest.warns(survem.BoundaryWarning, match="p = 0"):
        fit = survem.PerturbedWeibull(time, width=0.1).fit(method)
    assert fit.params["p"] == 0
    np.testing.assert_allclose(fit.params[1:], Weibull(time).fit().params, rtol=1e-6)
    # With no row in the window, the likelihood of p is (1 - p)^n.
    upper = -np.expm1(-stats.chi2.ppf(0.95, 1) / 2 / len(time))
    np.testing.assert_allclose(fit.conf_int().loc["p"], [0, upper], rtol=1e-5)
    assert fit.score_obsv.sum(axis=0)[0] == pytest.approx(-len(time), rel=1e-6)


def test_survivors_beyond_the_width_can_fix_the_main_component():
    time, status = [0.02, 0.21, 0.24, 0.25, 0.27, 0.28, 0.31, 0.32], [1] * 6 + [0] * 2
    fit = survem.PerturbedWeibull(time, status=status, width=0.3).fit()
    assert np.abs(fit.model.score(fit.params) * fit.bse).max() < 1e-6


@both_methods
def test_a_width_that_covers_every_row(method):
    rng = np.random.default_rng(0)
    time = np.append(rng.uniform(0, 12, 100), 5 * rng.weibull(4, 300))
    with pytest.warns(UserWarning, match="best local maximum"):
        fit = survem.PerturbedWeibull(time, width=12).fit(method)

    def loss(x):
        return -np.log(x[0] / 12 + (1 - x[0]) * stats.weibull_min.pdf(time, x[2], 0, x[1])).sum()

    maximum = optimize.minimize(loss, [0.25, 5, 4], method="Nelder-Mead", options={"xatol": 1e-7})
    np.testing.assert_allclose(fit.params, maximum.x, rtol=1e-5)
    with pytest.raises(NoMaximumError, match="every row may be an early failure"):
        survem.PerturbedWeibull([1, 2, 2], width=12).fit(method)


def test_a_loose_tolerance_does_not_mistake_a_slow_escape_for_a_maximum():
    frame = table("hard/separation.csv")
    model = Weibull.from_formula(
        "I(time ** 0.002) ~ g", frame, status="status", fixed={"shape": 500}
    )
    with pytest.raises(NoMaximumError, match="'g'"):
        model.fit(tol=0.01)


@both_methods
def test_the_best_width_stands_though_narrower_ones_have_no_maximum(method):
    time = [0.006, 0.014, 0.027, 0.029, 0.07, 0.088, 1.03, 1.417, 1.479]
    time += [1.566, 1.632, 1.861, 1.936, 1.948, 1.952, 2.045, 2.19, 3.037]
    limit = [2.333, 4.754, 1.227, 3.041, 2.471, 2.626, 2.89, 2.031, 1.948]
    limit += [4.594, 4.765, 3.872, 4.565, 2.928, 3.996, 2.739, 3.244, 4.137]
    rows = {"endog": time, "right_truncation": limit}
    with pytest.raises(NoMaximumError):
        survem.InstantaneousWeibull(width=0.014, **rows).fit(method)
    free, known = (survem.InstantaneousWeibull(width=w, **rows).fit(method) for w in (None, 0.088))
    assert (free.params["width"], free.llf) == pytest.approx((0.088, known.llf))


@both_methods
def test_a_mixture_finds_a_chance_cluster_and_says_so(method):
    time = [0.199, 0.273, 0.385, 0.388, 0.428, 0.502, 0.625, 0.878, 0.896, 0.91, 1.077, 1.242]
    fit = survem.WeibullMixture(time).fit(method)
    parts = stats.weibull_min.pdf(np.array(time)[:, None], [1.861, 84.5], 0, [0.66, 0.902])
    assert fit.llf >= np.log(parts @ [0.78, 0.22]).sum()
    assert "Component 2 rests on only 2.6 failures" in str(fit.summary())


def test_em_crosses_the_level_ridge_of_a_heavily_censored_extension():
    time = [0.077, 0.502, 0.723, 0.921, 1.157, 1.468, 1.657, 1.933, 2.863, 2.877, 3.215, 4.178]
    model = survem.WeibullExtension(time, status=[1, 1] + [0] * 8 + [1, 0])
    assert_same_fit(model.fit("em"), model.fit())


@both_methods
def test_an_interval_that_reaches_into_the_width_may_be_early(method):
    fit = survem.PerturbedGamma(
        [0.255, 0.318, 0.398, 0.534, 0.768, 0.785, 0.871, 0.946, 1.154, 1.29, 1.334],
        upper=[0.382, np.inf, np.inf, 0.801, 0.768, np.inf, 1.307, 1.182, 1.538, 1.505, 1.778],
        entry=[0, 0, 0, 0, 0, 0, 0.32, 0.14, 0, 0, 0],
        right_truncation=[2.927, None, None, None, 3.657, None, None, 1.842, None, None, None],
        freq_weights=[2, 1, 2, 1, 1, 1, 3, 1, 1, 1, 1],
        width=0.3,
    ).fit(method)
    assert fit.llf >= fit.model.loglike([0.17, 0.064, 17.4])


@both_methods
def test_right_truncated_failures_can_put_the_maximum_at_an_infinite_scale(method):
    model = Weibull(
        [1.141, 1.962, 2.208, 2.258, 3.102, 3.188, 3.611],
        upper=[np.inf] * 4 + [3.412, np.inf, np.inf],
        right_truncation=[np.inf] * 4 + [4.767, np.inf, np.inf],
        freq_weights=[3, 1, 3, 1, 2, 3, 3],
    )
    assert model.loglike([1e4, 2.6]) > model.loglike([3.786, 14.7])
    with pytest.raises(NoMaximumError, match="'scale'"):
        model.fit(method)


@both_methods
@pytest.mark.exhaustive
def test_or_at_an_infinite_slope(method):
    model = survem.Gompertz(
        [0.442, 0.506, 0.537, 0.288, 2.793, 1.039, 2.428, 0.15, 0.613],
        [-1.467] * 4 + [0.574] * 4 + [0.132],
        right_truncation=[2.077, 2.304, 1.561, 1.399, 4.732, 4.743, 4.41, 1.001, 1.786],
    )
    local = model.fit(start_params=[0.06, 2.45, 0.81])
    assert model.loglike([np.exp(-15), np.exp(-7.85), 7.18]) > local.llf + 0.4
    with pytest.raises(NoMaximumError):
        model.fit(method)


def test_the_higher_of_two_maxima_on_the_extensions_ridge():
    case = CASES["WeibullExtension"]
    model = case.model(case.frame("entry", 120, 585))
    lower = model.fit(start_params=[0.95, 0.83, 0.45])
    assert model.fit().llf > lower.llf + 0.04
    assert_same_fit(model.fit("em"), model.fit())
