"""What is particular to pairs."""

import numpy as np
import pytest
from cases import CASES
from helpers import (
    assert_same_fit,
    boundaries_allowed,
    fitted,
    reference_model,
    table,
    with_covariates,
)
from scipy import integrate, stats

import survem
from survem import DataError, MarshallOlkinWeibull
from survem._models.pairs import law


def test_the_summary_counts_each_kind():
    lines = str(reference_model("uefa_mobw").fit().summary()).splitlines()
    goals = table("uefa_goals")
    for label, rows in (
        ("tied", goals.diff(axis=1) == 0),
        ("1 first", goals.diff(axis=1) > 0),
        ("2 first", goals.diff(axis=1) < 0),
    ):
        assert next(line for line in lines if f"Both failed, {label}" in line).endswith(
            f" {rows['home_goal'].sum()}"
        )


@pytest.mark.parametrize(
    "options", [{"method": "newton"}, {"method": "em"}, {"method": "em", "latent": "lifetimes"}]
)
@pytest.mark.parametrize("zero", ["rate12", "rate1"])
def test_a_shock_that_is_never_seen_ends_on_a_boundary(zero, options):
    case = CASES["MarshallOlkin"]
    frame = MarshallOlkinWeibull.rvs(case.params | {zero: 0}, 80, survem.Design(1.5), rng=0)
    with pytest.warns(survem.BoundaryWarning, match=f"{zero} = 0"):
        fit = case.model(frame).fit(**options)
    assert fit.params[zero] == 0
    assert np.isfinite(fit.bse).all() and np.isfinite(fit.conf_int()).all(axis=None)
    assert fit.llf == pytest.approx(case.model(frame, fixed={zero: 0}).fit().llf)


def test_near_ties_get_a_warning():
    with pytest.warns(UserWarning, match="not counted as ties"):
        MarshallOlkinWeibull([[0.3, 0.1 + 0.2], [1, 2], [4, 3]])


def test_a_failure_at_the_others_censoring_time_is_no_tie():
    model = MarshallOlkinWeibull([[2.0, 2.0]], status=[[1, 0]])
    assert model.loglike([0.1, 0.2, 0.3, 1]) == pytest.approx(np.log(0.1) - 2 * 0.6)


def test_separate_censoring_times():
    frame = CASES["MarshallOlkin"].frame("complete")
    frame = frame.assign(status1=(frame["time1"] < 0.8) * 1, time1=frame["time1"].clip(upper=0.8))
    model = CASES["MarshallOlkin"].model(frame)
    assert_same_fit(model.fit("em"), model.fit())
    with pytest.raises(DataError, match="one censoring time"):
        model.fit("em", latent="lifetimes")


@pytest.mark.parametrize("keyword", ["upper", "entry", "right_truncation"])
def test_intervals_and_truncation_are_refused(keyword):
    with pytest.raises(DataError, match=keyword):
        MarshallOlkinWeibull([[1, 2], [3, 3]], **{keyword: [0.5, 0.5]})


def test_joint_survival_and_the_four_components():
    fit = fitted("MarshallOlkin")
    one, two, both, shape = fit.params
    assert fit.joint_survival(0.5, 0.9) == pytest.approx(
        np.exp(-one * 0.5**shape - (two + both) * 0.9**shape)
    )
    at = {
        part: fit.predict(which="survival", times=0.7, component=part).item()
        for part in (1, 2, "first", "last")
    }
    assert [at[1], at[2], at["first"]] == pytest.approx(
        fit.joint_survival([0.7, 0, 0.7], [0, 0.7, 0.7])
    )
    assert at["last"] == pytest.approx(at[1] + at[2] - at["first"])
    assert fit.derived.loc["tie_probability", "estimate"] == pytest.approx(
        both / (one + two + both)
    )


SHARED_LOAD = ["Freund", "BlockBasu", "ProschanSullo"]


@pytest.mark.parametrize("name", SHARED_LOAD)
def test_a_shared_loads_predictions_are_those_of_its_likelihoods_samples(name):
    case, fit = CASES[name], fitted(name)
    frame = case.cls.rvs(fit.params, 40_000, rng=0)
    refit = case.model(frame).fit()
    assert (np.abs(refit.params - fit.params) < 3.5 * refit.bse).all()
    x, y = frame["time1"], frame["time2"]
    for a, b in ((0.3, 0.9), (1.1, 0.4), (0.5, 0.5), (0, 0.7)):
        assert fit.joint_survival(a, b) == pytest.approx(((x > a) & (y > b)).mean(), abs=0.008)
    for component, life in {1: x, 2: y, "last": np.maximum(x, y)}.items():
        own = fit.get_distribution(component=component)
        assert stats.kstest(life, own.cdf).pvalue > 0.001
        for end in (1e-4, 0.8):
            assert own.cdf(end) == pytest.approx(integrate.quad(own.pdf, 0, end, epsabs=0)[0], 1e-6)
        assert own.mean() == pytest.approx(integrate.quad(own.sf, 0, np.inf)[0])
        assert own.var() == pytest.approx(life.var(), rel=0.05)
        assert fit.predict(None, "rmst", 1, component=component).item() == pytest.approx(
            integrate.quad(own.sf, 0, 1)[0]
        )
        assert fit.predict(None, "remaining", given=1, component=component).item() == pytest.approx(
            integrate.quad(own.sf, 1, np.inf)[0] / own.sf(1)
        )


def test_marshall_olkin_is_a_case_of_proschan_sullo():
    frame, simple = CASES["MarshallOlkin"].frame("right"), fitted("MarshallOlkin")
    one, two, both, _ = simple.params
    fixed = {"rate1_after": one + both, "rate2_after": two + both}
    same, full = (
        CASES["ProschanSullo"].model(frame, fixed=x).fit()
        for x in (dict(simple.params) | fixed, None)
    )
    assert same.llf == pytest.approx(simple.llf)
    for component in (1, 2, "first", "last"):
        np.testing.assert_allclose(
            *(fit.forecast(0.5, component=component)["expected"] for fit in (same, simple))
        )
    statistic = 2 * (full.llf - simple.llf)
    assert full.compare_lr_test(simple) == pytest.approx(
        (statistic, stats.chi2.sf(statistic, 2), 2)
    )
    with pytest.raises(DataError, match="not nested"):
        CASES["MarshallOlkin"].model(with_covariates(frame), "g + x").fit().compare_lr_test(full)


def test_without_ties_all_four_are_ranked_and_block_basu_is_within_freund():
    frame = table("hard/twin_pumps.csv")
    with boundaries_allowed():
        fits = [
            CASES[name].cls.from_formula("x + y ~ 1", frame, status=("sx", "sy")).fit()
            for name in (*SHARED_LOAD, "MarshallOlkin")
        ]
    assert str(survem.compare(*fits)).splitlines()[4].split()[0] in (
        "BlockBasuWeibull",
        "MarshallOlkinWeibull",
    )
    assert fits[2].llf == pytest.approx(fits[0].llf)
    statistic = 2 * (fits[0].llf - fits[1].llf)
    assert fits[0].compare_lr_test(fits[1]).pvalue == pytest.approx(stats.chi2.sf(statistic, 1))


@pytest.mark.parametrize("method", ["newton", "em"])
def test_a_member_that_never_fails_alone(method):
    case = CASES["Freund"]
    frame = case.cls.rvs(case.params | {"rate1_after": 0}, 80, survem.Design(1.5), rng=0)
    with pytest.warns(survem.BoundaryWarning, match="rate1_after = 0"):
        fit = case.model(frame).fit(method)
    never = fit.params["rate2"] / fit.params[["rate1", "rate2"]].sum()
    assert fit.predict(None, "survival", 1e9, component=1).item() == pytest.approx(never)
    assert fit.predict(None, "mean", component=1).item() == np.inf
    assert "nan" not in str(fit.summary())


@pytest.mark.parametrize(
    ("cls", "status", "error", "message"),
    [
        (survem.FreundWeibull, [1, 1], DataError, "tied failures, in row 1.*ProschanSulloWeibull"),
        (survem.BlockBasuWeibull, [1, 1], DataError, "tied failures, in row 1"),
        (survem.ProschanSulloWeibull, [0, 1], DataError, "'time1' is censored before.* row 0"),
        (survem.ProschanSulloWeibull, [1, 1], survem.NoMaximumError, "rate1_after"),
    ],
)
def test_what_a_shared_load_cannot_describe(cls, status, error, message):
    with pytest.raises(error, match=message):
        cls([[1, 2], [3, 3], [2, 5]], status=[status, [1, 1], [1, 1]]).fit()


def test_block_basus_maximum_is_found_behind_one_at_no_common_shock():
    times = [
        [1.597, 0.636, 0.733, 1.079, 0.805, 0.794, 1.299, 0.858, 1.128, 1.179, 0.83, 1.13],
        [0.85, 1.194, 0.995, 0.351, 0.957, 0.863, 0.438, 1.222, 1.271, 1.44, 0.839, 1.63],
    ]
    status = [[1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1], [1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1]]
    model = survem.BlockBasuWeibull(np.transpose(times), status=np.transpose(status))
    higher = model.loglike([0.336, 0.145, 0.659, 3.174])
    assert model.fit().llf >= higher > model.loglike([0.729, 0.629, 0.0, 3.53]) + 0.02


@pytest.mark.parametrize(
    ("name", "method", "latent"),
    [
        ("MarshallOlkin", "em", "shocks"),
        ("MarshallOlkin", "em", "lifetimes"),
        ("ProschanSullo", "ecm", "lifetimes"),
    ],
)
@pytest.mark.parametrize("weighted", [False, True])
def test_pairs_grouped_by_kind_have_the_same_fit(name, method, latent, weighted, monkeypatch):
    case = CASES[name]
    frame = case.frame("right").assign(x=np.linspace(-1, 1, 150))
    if weighted:
        frame["freq_weights"] = np.arange(150) % 3
    terms = "x" if weighted else "1"
    together = case.model(frame, terms).fit()
    monkeypatch.setattr(law, "LARGE", 0)
    apart = case.model(frame, terms).fit(method, latent=latent)
    assert len(apart.record.data.likelihood.blocks) == 6
    assert apart.llf == pytest.approx(together.llf, abs=1e-9)
    np.testing.assert_allclose(apart.params, together.params, rtol=1e-6)
    np.testing.assert_allclose(apart.bse, together.bse, rtol=1e-6)
