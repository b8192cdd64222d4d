"""Work in a thread pool leaves the process's warnings switched on."""

import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from helpers import fitted, skip_unless_numpy_repeats_itself
from matplotlib.figure import Figure

import survem

NEW = {"x": [4, 5, 6]}


def posterior(sampler):
    found = fitted("WeibullCure").model.fit_bayes(sampler, rng=0, draws=40)
    return found.summary().as_csv().count("\n"), found.get_prediction().summary_frame().to_csv()


def prediction(which):
    fit = fitted("Weibull", "x")
    return fit.get_prediction(NEW, which, times=[2, 1]).summary_frame().to_csv()


def plot(name):
    figure = getattr(fitted("Weibull"), name)(ax=Figure().subplots())
    return [line.get_xydata().tobytes() for line in figure.axes[0].lines]


JOBS = [
    *((posterior, sampler) for sampler in ("pmc", "mh", "gibbs")),
    *((prediction, which) for which in ("survival", "rmst")),
    *((plot, name) for name in ("plot_survival", "plot_probability")),
    (lambda n: survem.monte_carlo(survem.Weibull, [1, 2], 30, n, rng=0).table["rmse"].to_csv(), 3),
    (lambda n: fitted("Weibull").bootstrap(n, rng=0).conf_int(method="bca").to_csv(), 10),
    (lambda n: fitted("Weibull").gof(n, rng=0), 3),
    (lambda terms: str(fitted("Weibull", terms).wald_test_terms(scalar=True)), "x"),
    (lambda terms: str(fitted("Weibull", terms).summary2()), "x"),
    (lambda method: fitted("Gamma").model.fit(method).params.to_csv(), "lbfgs"),
    (lambda how: fitted("Gamma").conf_int(method=how).to_csv(), "profile"),
]


def run(job):
    return job[0](job[1])


@pytest.mark.filterwarnings("ignore::statsmodels.tools.sm_exceptions.ConvergenceWarning")
def test_threads_agree_and_never_switch_warnings_off(monkeypatch):
    """What ``catch_warnings`` sets in one thread, another can restore for good.

    That takes a race, so the test watches for the settings themselves, in libraries too.
    """
    expected, silenced = [run(job) for job in JOBS], []
    add_filter, catch = warnings._add_filter, warnings.catch_warnings

    def watch_filter(action, message, *rest, **keywords):
        if action == "ignore" and message is None:
            silenced.append(rest[0])
        add_filter(action, message, *rest, **keywords)

    def watch_catch(**keywords):
        if keywords.get("record"):
            silenced.append("recorded")
        return catch(**keywords)

    with monkeypatch.context() as patch, ThreadPoolExecutor(4) as pool:
        patch.setattr(warnings, "_add_filter", watch_filter)
        patch.setattr(warnings, "catch_warnings", watch_catch)
        found = list(pool.map(run, JOBS))
    assert silenced == []
    with pytest.raises(RuntimeWarning):
        np.log(np.zeros(1))
    skip_unless_numpy_repeats_itself()
    assert found == expected
