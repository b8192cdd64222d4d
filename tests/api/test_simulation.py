"""Simulated samples and Monte Carlo studies."""

import numpy as np
import oracle
import pandas as pd
import pytest
from cases import CASES
from helpers import every_case, fitted
from scipy import stats

import survem
from survem import DataError, Design, Weibull


@pytest.mark.parametrize("case", [case for case in every_case if not case.paired], ids=str)
def test_samples_follow_the_law_under_a_design(case):
    entry, end, size = 0.125 * case.unit, 1.5 * case.unit, 20_000
    frame = case.cls.rvs(case.params, size, Design(end, entry), rng=0, **case.options)
    grid = np.array([entry, 0.25 * case.unit, 0.75 * case.unit, end])
    beyond = [((frame["time"] > t) | (frame["status"] == 0)).sum() / size for t in grid]
    np.testing.assert_allclose(beyond, oracle.curves(case, grid, case.params)[2], atol=0.012)
    assert list(frame.columns) == ["time", "status", "entry", *["cause"] * (case.name == "Causes")]


def test_pairs_follow_their_joint_law():
    frame = survem.MarshallOlkinWeibull.rvs([0.5, 0.7, 0.4, 1.5], 20_000, rng=0)
    assert (frame["time1"] == frame["time2"]).mean() == pytest.approx(0.25, abs=0.01)
    assert ((frame["time1"] > 0.3) & (frame["time2"] > 0.8)).mean() == pytest.approx(
        np.exp(-0.5 * 0.3**1.5 - 1.1 * 0.8**1.5), abs=0.01
    )


def test_seeds_repeat_and_numpys_global_state_is_left_alone():
    def run():
        design = Design(stats.expon())
        return [
            Weibull.rvs({"scale": 1}, 20, design, 7, fixed={"shape": 2}),
            fitted("Weibull").bootstrap(5, rng=7).params,
            fitted("Weibull").model.fit_bayes(rng=7, draws=1000).draws,
            survem.monte_carlo(Weibull, [1, 2], 30, 5, design=design, rng=7).table,
        ]

    before = np.random.get_state()[1:3]  # noqa: NPY002
    for one, other in zip(run(), run(), strict=True):
        pd.testing.assert_frame_equal(one, other, check_exact=True)
    np.testing.assert_equal(np.random.get_state()[1:3], before)  # noqa: NPY002


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: Weibull.rvs({"scale": 1}, 5), "no value for 'shape'"),
        (lambda: Weibull.rvs([1, -2], 5), "positive"),
        (lambda: Design(censoring=stats.norm()), "negative"),
        (lambda: Design(censoring=stats.expon), "frozen"),
        (lambda: survem.WeibullCure.rvs([0.5, 1, 1], 5), "must be censored"),
        (
            lambda: survem.MarshallOlkinWeibull.rvs([1, 1, 1, 1], 5, Design(entry=1)),
            "cannot be truncated",
        ),
    ],
)
def test_refusals(call, message):
    with pytest.raises(DataError, match=message):
        call()


def test_a_study_of_the_exponential_against_theory():
    study = survem.monte_carlo(survem.Exponential, {"scale": 2}, [10], 600, ["em", "quasi"], rng=0)
    line, pivot, reach = (
        study.table.loc[10, "em", "scale"],
        stats.gamma(10, scale=0.1),
        1.96 / np.sqrt(10),
    )
    assert line[["bias", "sd", "rmse", "mean_se"]].tolist() == pytest.approx(
        [0, *[2 / np.sqrt(10)] * 3], abs=0.06
    )
    assert f"{line['rmse']:.3g}" in str(study.summary())
    assert line["coverage"] == pytest.approx(
        pivot.cdf(np.exp(reach)) - pivot.cdf(np.exp(-reach)), abs=0.025
    )
    assert line["coverage_wald"] == pytest.approx(
        pivot.cdf(1 / (1 - reach)) - pivot.cdf(1 / (1 + reach)), abs=0.03
    )
    np.testing.assert_allclose(
        *(study.estimates.xs(method, level="method") for method in ("em", "quasi")), rtol=1e-7
    )


def test_failed_and_boundary_fits_are_counted():
    study = survem.monte_carlo(survem.Exponential, [1], 4, 300, design=Design(0.25), rng=0)
    failed = study.table["n_failed"].item()
    assert failed == study.estimates["scale"].isna().sum()
    assert stats.binomtest(failed, 300, np.exp(-1)).pvalue > 0.01
    study = survem.monte_carlo(
        survem.PerturbedWeibull, [0.01, 1], 30, 15, width=0.05, fixed={"shape": 2}, rng=0
    )
    assert 0 < study.table["n_boundary"].iloc[0] == (study.estimates["p"] == 0).sum()


def test_every_interval_kind_with_a_known_design():
    kinds, design = (
        ["profile", "normal", "bca", "percentile"],
        Design(stats.geom(0.06), stats.poisson(2)),
    )
    study = survem.monte_carlo(
        survem.DiscreteWeibull,
        [6, 1.3],
        100,
        6,
        design=design,
        rng=0,
        intervals=kinds,
        n_bootstrap=20,
        known_design=True,
    )
    assert (study.table[[f"coverage_{kind}" for kind in kinds]] >= 0.5).all(axis=None)


@pytest.mark.parametrize("case", every_case, ids=str)
def test_default_intervals_cover_in_a_short_run(case):
    nrep = 12 if {"width", "weight1", "threshold"} & set(case.params) else 40
    study = survem.monte_carlo(
        case.cls, case.params, 200, nrep, design=case.design("right"), rng=0, **case.options
    )
    assert (study.table["n_failed"] == 0).all()
    assert (study.table["coverage"] >= stats.binom.ppf(0.001, nrep, 0.95) / nrep).all()


def test_the_marshall_olkin_study_gives_the_published_means():
    truth, design = (
        {"rate1": 0.08, "rate2": 0.10, "rate12": 0.03},
        Design(stats.weibull_min(2, scale=0.03**-0.5)),
    )
    table = survem.monte_carlo(
        CASES["MarshallOlkin"].cls, truth, 100, 250, design=design, rng=0, fixed={"shape": 2}
    ).table
    assert (np.abs(table["mean"] - [0.0810, 0.1008, 0.0303]) < 3 * table["sd"] / np.sqrt(250)).all()
