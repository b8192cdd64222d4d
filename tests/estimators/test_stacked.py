"""Many samples fitted at once, against one fit of each."""

import numpy as np
import pytest
from cases import CASES, EVERY_CASE_AND_SCHEME
from helpers import fitted, with_covariates
from scipy import stats

import survem
from survem._estimators import many
from survem._estimators.newton import newton
from survem._estimators.problem import Problem
from survem._estimators.run import End
from survem._estimators.stacked import newton_from_each
from survem._estimators.starts import data_starts
from survem._inference.resampling.resample import resampler
from survem._likelihood.stack import stack_of
from survem._numerics.streams import Streams


def streams(*seeds):
    return Streams([np.random.default_rng(seed) for seed in seeds])


@pytest.mark.parametrize(("case", "scheme"), EVERY_CASE_AND_SCHEME, ids=str)
@np.errstate(all="ignore")
def test_a_stack_has_each_samples_own_draws_and_derivatives(case, scheme):
    formulas = dict.fromkeys(case.with_formulas[-1:], "g")
    frame = with_covariates(case.frame(scheme, 40))
    template = case.model(frame, "x", formulas=formulas).data.model_frame.likelihood
    layout, held = template.layout, {template.layout.end_point}
    theta = layout.at(
        {p.name: p.link.apply(case.params.get(p.name, 0.0)) for p, *_ in layout.slots}
    )
    draw = resampler("parametric", template, theta)
    samples = draw(streams(0, 1, 2))
    moves = np.random.default_rng(0).normal(0, 0.05, (3, layout.size))
    thetas = theta + moves * [name != "width" for name in layout.names]
    together = (
        stack_of(template, samples).take(np.array([True, False, True])).evaluate(thetas[::2], held)
    )
    for line, seed in enumerate((0, 2)):
        alone = draw(streams(seed)).likelihood(template, 0).evaluate(thetas[seed], 2, held)
        for found, expected in zip(together, alone, strict=True):
            np.testing.assert_allclose(found[line], expected, rtol=1e-9, atol=1e-9)


def one_at_a_time(monkeypatch):
    monkeypatch.setattr(many, "is_worth_stacking", lambda *_: False)


@pytest.mark.parametrize("kind", ["parametric", "case"])
@pytest.mark.parametrize("name", ["Weibull", "Gamma", "WeibullCure", "MarshallOlkin"])
def test_the_bootstrap_equals_single_fits(name, kind, monkeypatch):
    together = fitted(name, "x").bootstrap(15, kind, rng=0).params
    one_at_a_time(monkeypatch)
    np.testing.assert_allclose(
        together, fitted(name, "x").bootstrap(15, kind, rng=0).params, 1e-4, 1e-7
    )


@pytest.mark.parametrize(
    ("name", "design", "keywords"),
    [
        ("Weibull", survem.Design(0.45), {}),
        ("LogNormal", survem.Design(stats.uniform(0, 3), stats.expon(scale=0.1)), {}),
        (
            "DiscreteWeibull",
            survem.Design(stats.geom(0.06), stats.poisson(2)),
            {"known_design": True},
        ),
    ],
)
def test_a_study_equals_single_fits_failures_included(name, design, keywords, monkeypatch):
    def study():
        case = CASES[name]
        return survem.monte_carlo(case.cls, case.params, 8, 60, design=design, rng=0, **keywords)

    together = study()
    one_at_a_time(monkeypatch)
    alone = study()
    np.testing.assert_allclose(together.estimates, alone.estimates, rtol=1e-6)
    np.testing.assert_allclose(together.table, alone.table, rtol=1e-5, atol=1e-7)
    assert name != "Weibull" or alone.table["n_failed"].min() > 0


@pytest.mark.parametrize("seed", range(3))
@np.errstate(all="ignore")
def test_runs_from_many_starts_end_as_they_do_alone(seed):
    case = CASES["WeibullMixture"]
    problem = Problem(case.model(case.frame("right", 60, seed)).data.model_frame.likelihood)
    starts = data_starts(problem)
    together, alone = (
        newton_from_each(problem, starts, -np.inf),
        [newton(problem, x) for x in starts],
    )
    assert sum(run.end is End.MAXIMUM for run in alone) > 5
    for run, single in zip(together, alone, strict=True):
        assert (run.end is End.MAXIMUM) == (single.end is End.MAXIMUM)
        np.testing.assert_allclose(run.path[:2], single.path[:2], atol=1e-8)
        if single.end is End.MAXIMUM:
            np.testing.assert_allclose(run.theta, single.theta, atol=1e-6)
