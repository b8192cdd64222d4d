"""Long work shows one line of progress, and only to someone who is watching."""

import io
import re
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest

import survem
from survem import Weibull, _progress

FRAME = pd.DataFrame({"time": np.arange(1.0, 13), "status": [1, 1, 0] * 4, "lot": [0, 1] * 6})
MODEL = Weibull.from_formula("time ~ 1", FRAME, status="status")
FIT = MODEL.fit()


@pytest.fixture
def shown_by(monkeypatch):
    """Return what a call writes to the standard error."""

    def run(call, terminal=True, delay=0.0):
        stream = type("Stream", (io.StringIO,), {"isatty": lambda self: terminal})()
        monkeypatch.setattr(sys, "stderr", stream)
        monkeypatch.setattr(_progress, "_DELAY_SECONDS", delay)
        monkeypatch.setattr(_progress, "_REDRAW_SECONDS", 0.0)
        call()
        return stream.getvalue()

    return run


def median_bounds(**keywords):
    return FIT.get_prediction().conf_int(0.2, "lower", **keywords)


WORK = {
    r"Fit: pass 1 over the rows": MODEL.fit,
    r"Bootstrap: .* 5/5": lambda: FIT.bootstrap(5, rng=0),
    r"Test of fit: .* 3/3": lambda: FIT.gof(3, rng=0),
    r"n = 9: .* 4/4": lambda: survem.monte_carlo(Weibull, FIT.params, [9], 4, rng=0),
    r"Particles: .* 2000/2000": lambda: MODEL.fit_bayes(rng=0, draws=2000),
    # The line shows while the first bound is still being simulated.
    r"(?s)(Bounds: [^\r]* 0/1.*){9}": lambda: median_bounds(method="calibrated", nrep=19),
    r"Groups: .* 2/2": lambda: MODEL.fit_groups("lot"),
    r"Families: .* 1/1": lambda: survem.compare_families("time ~ 1", FRAME, [Weibull]),
    r"Runs: .* 2/2": MODEL.compare_methods,
    r"Times: .* 2/2": lambda: FIT.validate(FRAME, [3, 6]),
    r"Groups: .* 1/2 .*Horizons 1/1": lambda: FIT.forecast(1, by="lot"),
    r"Working: pass 1 ": lambda: FIT.predict(),
}


@pytest.mark.parametrize("expected", WORK)
def test_long_work_shows_one_line_and_erases_it(expected, shown_by):
    shown = shown_by(WORK[expected])
    assert re.search(expected, shown)
    assert "\n" not in shown
    assert re.search(r"\r +\r$", shown)


@pytest.mark.exhaustive
def test_a_report_shows_its_parts_and_their_bounds(shown_by, tmp_path):
    shown = shown_by(lambda: FIT.report(tmp_path / "fit.html", prob=0.5, method="profile"))
    assert re.search(r"Report: .* 1/5 .*Bounds 2/2", shown)
    assert re.search(r"Report: .* 5/5", shown)


@pytest.mark.parametrize(("terminal", "delay"), [(True, 600.0), (False, 0.0)])
def test_short_or_unwatched_work_shows_nothing(terminal, delay, shown_by):
    assert not shown_by(lambda: MODEL.fit().bootstrap(5, rng=0), terminal, delay)


def test_a_worker_leaves_the_line_to_its_caller(shown_by):
    with ThreadPoolExecutor(1) as pool:
        assert not shown_by(lambda: pool.submit(FIT.predict).result())


def test_an_error_erases_the_line(shown_by):
    def interrupted():
        with pytest.raises(ZeroDivisionError):
            MODEL.fit(callback=lambda params: 1 / 0)

    assert re.search(r"Fit: .*\r +\r$", shown_by(interrupted))
