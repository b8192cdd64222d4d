"""EM's choice of complete data for truncated rows."""

import copy

import numpy as np
import pandas as pd
import pytest
from cases import CASES
from helpers import assert_same_fit, check_em, table
from scipy import optimize, stats

import survem


def patients_by_age(size=200, seed=0):
    """Entry lies so far in the tail that S(entry) is about 1e-12."""
    rng = np.random.default_rng(seed)
    entry, x = rng.uniform(45, 80, size), rng.integers(0, 2, size)
    scale = 14 * np.exp(0.1 * x)
    life = scale * ((entry / scale) ** 2.2 + rng.exponential(size=size)) ** (1 / 2.2)
    end = entry + rng.uniform(0.3, 3, size)
    return pd.DataFrame(
        {"time": np.minimum(life, end), "status": life <= end, "entry": entry, "x": x}
    )


def by_age(cls=survem.Weibull, terms="1", **keywords):
    frame = patients_by_age()
    return cls.from_formula(f"time ~ {terms}", frame, status="status", entry="entry", **keywords)


TRUNCATED = [
    (case, scheme)
    for case in CASES.values()
    for scheme in ("entry", "right_truncation", "everything")
    if scheme in case.schemes
]


@pytest.mark.parametrize(
    ("case", "scheme"),
    [
        pytest.param(*each, marks=[pytest.mark.exhaustive] * (each[1] != "everything"))
        for each in TRUNCATED
    ],
    ids=str,
)
def test_conditional_em_is_a_true_em(case, scheme):
    check_em(case.model(case.frame(scheme)), latent="conditional")


def test_competing_risks_can_count_the_unseen_units():
    model = CASES["Causes"].model(CASES["Causes"].frame("everything"))
    check_em(model, latent="unseen")
    default, unseen = model.fit("em"), model.fit("em", latent="unseen")
    assert default.mle_retvals["latent"] == "conditional"
    assert default.information.fraction_missing < unseen.information.fraction_missing


@pytest.mark.parametrize("terms", ["1", "x"])
@pytest.mark.parametrize("cls", [survem.Weibull, survem.Gamma, survem.LogNormal, survem.Gompertz])
def test_entry_far_in_the_tail(cls, terms):
    model = by_age(cls, terms)
    check_em(model)
    fit = model.fit("em")
    assert (fit.mle_retvals["latent"], fit.cov_type) == ("conditional", "louis")
    assert 'latent="conditional"' in str(fit.summary())


def test_one_conditional_iterate_is_the_textbook_one():
    # An exponential's Q is -n log(scale) - sum(E[T] - entry) / scale, with E[T] = c + scale.
    frame = patients_by_age()
    model = survem.Exponential(frame.time, status=frame.status, entry=frame.entry)
    fit = model.fit("em", [5.0], accelerate=False)
    scale, censored = fit.history["scale"].to_numpy(), 1 - frame.status.mean()
    following = (frame.time - frame.entry).mean() + censored * scale[:-1]
    np.testing.assert_allclose(scale[1:], following, rtol=1e-9)
    assert fit.information.fraction_missing == pytest.approx(censored, abs=1e-7)


def test_a_lognormal_whose_survival_at_entry_is_below_rounding():
    z = np.linspace(0, 9, 200)
    time = np.exp(stats.truncnorm.rvs(z, np.inf, random_state=0))

    def minus_llf(x):
        law = stats.lognorm(np.exp(x[1]), scale=np.exp(x[0]))
        return -np.sum(law.logpdf(time) - law.logsf(np.exp(z)))

    fit = survem.LogNormal(time, entry=np.exp(z)).fit("em")
    assert fit.llf == pytest.approx(-optimize.minimize(minus_llf, [0, 0]).fun, abs=1e-6)
    assert "EM was one M-step" in str(fit.summary())


def test_unseen_stays_the_default_where_it_serves():
    model = survem.Weibull.from_formula(
        "exit ~ sex", table("channing"), status="status", entry="entry"
    )
    default, unseen = model.fit("em"), model.fit("em", latent="unseen")
    pd.testing.assert_frame_equal(default.history, unseen.history)
    assert default.mle_retvals["latent"] == default.information.latent == "unseen"
    assert "and the units lost to truncation" in " ".join(str(default.summary()).split())
    conditional = model.fit("em", latent="conditional")
    assert_same_fit(conditional, unseen)
    assert conditional.information.fraction_missing < unseen.information.fraction_missing


@pytest.mark.parametrize(
    "keywords",
    [
        {"method": "ecm"},
        {"method": "em", "accelerate": False},
        {"method": "em", "search": False},
        {"method": "em", "start_params": [20, 2]},
        {"cov_type": "louis"},
    ],
    ids=str,
)
def test_the_choice_is_the_same_under_any_settings(keywords):
    model = by_age()
    fit = model.fit(**keywords)
    assert (fit.mle_retvals["latent"], fit.cov_type) == ("conditional", "louis")
    assert_same_fit(fit, model.fit())


def test_the_choice_reaches_information_copies_comparisons_and_many_rows():
    model = by_age()
    newton, em = model.fit(), model.fit("em")
    assert newton.mle_retvals["latent"] is None
    assert newton.information.fraction_missing == pytest.approx(em.information.fraction_missing)
    em.remove_data()
    assert copy.deepcopy(em).mle_retvals["latent"] == newton.information.latent == "conditional"
    assert model.compare_methods().runs["reached_best"].all()
    frame = patients_by_age(13_000)
    large = survem.Weibull(frame.time, status=frame.status, entry=frame.entry)
    assert_same_fit(large.fit("em"), large.fit())


def test_a_mixture_keeps_a_tiny_weight_that_truncation_magnifies():
    model = survem.WeibullMixture.from_formula(
        "I(age + stop/365.25) ~ transplant",
        table("heart"),
        status="status",
        entry="age + start/365.25",
    )
    fit = model.fit()
    assert 1 - fit.params["weight1"] < 1e-12
    assert_same_fit(model.fit("em"), fit)


def test_complete_data_that_a_model_lacks_are_refused():
    frame = table("heart")
    model = survem.Weibull(
        frame.stop, status=frame.status, entry=frame.start, unit_id=frame.patient
    )
    with pytest.raises(survem.DataError, match="The choices are 'conditional'"):
        model.fit("em", latent="unseen")
    with pytest.raises(survem.DataError, match="Did you mean 'conditional'"):
        by_age().fit(latent="conditionnal")


def test_the_summary_says_when_em_was_one_m_step():
    model = survem.CompetingRisks.from_formula(
        "months ~ 1", table("mgus"), status="status", cause="cause"
    )
    assert "EM was one M-step" in str(model.fit("em").summary())
    censored = CASES["Weibull"].model(CASES["Weibull"].frame("right")).fit("em")
    assert "the E-step imputes the censored lifetimes." in str(censored.summary())


def test_louis_gives_way_to_the_hessian_when_it_loses_its_digits():
    model = by_age()
    with pytest.warns(UserWarning, match='observed Hessian instead. With latent="conditional"'):
        fit = model.fit(cov_type="louis", latent="unseen")
    assert fit.cov_type == "nonrobust"
    assert_same_fit(fit, model.fit())
    fleet = survem.Weibull([3, 5, 8, 10], status=[1, 1, 1, 0], freq_weights=[1, 1, 1, 1e13])
    with pytest.warns(UserWarning, match=r"observed Hessian instead\.$"):
        assert_same_fit(fleet.fit(cov_type="louis"), fleet.fit())
