"""Each pair of keywords on each model: it meets an identity, or the manual says that it is refused.

Run as a script, with ``tests`` on the path, this prints the manual's tables.
"""

import functools
import itertools
import re
import warnings
from collections import defaultdict
from pathlib import Path

import dask
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from cases import CASES
from scipy import special, stats

from survem import DataError, NoMaximumError

OFFSET, FIXED, WEIGHTS = "`offset`", "a `fixed` coefficient", "`sampling_weights`"
HAZARD, THRESHOLD, UNITS, FRAILTY = "a `hazard` formula", "`threshold`", "`unit_id`", "`frailty`"
DASK, GROUPS, EM = "a Dask frame", "`fit_groups`", '`"em"`'
ALONE, PLAIN, CALLBACK = "`search=False`", "`safeguard=False`", "`callback`"
AVERAGE, PROFILE, CALIBRATED = "`average`", '`"profile"`', '`"calibrated"`'
OF_THE_MODEL = (OFFSET, FIXED, WEIGHTS, HAZARD, THRESHOLD, UNITS, FRAILTY, DASK)
KEYWORDS = (*OF_THE_MODEL, GROUPS, EM, ALONE, PLAIN, CALLBACK, AVERAGE, PROFILE, CALIBRATED)
# The last two are values of one keyword.
PAIRS = list(itertools.combinations(KEYWORDS, 2))[:-1]

TITLES = {
    "PointMass": "`InstantaneousWeibull(width=0)`",
    "LateStart": "`InstantaneousWeibull` with a known width",
    "FreeWidth": "`InstantaneousWeibull` with a free width",
}
MODELS = {
    TITLES.get(name, f"`{case.cls.__name__}`"): case
    for name, case in CASES.items()
    if name != "Threshold"
}
# The others have no interior maximum in the threshold, and are given a known one.
ESTIMATES_A_THRESHOLD = ("Gamma", "LogNormal", "LogLogistic", "Weibull")
ALWAYS_TRIED = ("`Weibull`",)
CLEAR_REFUSAL = (
    "applies only to|cannot be combined|cannot be calibrated|have only method|takes no"
    "|needs (a true likelihood|all the rows in memory|one continuous component)"
)
TABLES = Path(__file__).parents[2] / "docs" / "combinations.md"
ROWS, DELAY, BY_OFFSET, BY_FIXED = 120, 0.25, 0.3, -0.2
NEW_ROWS = pd.DataFrame({"x": [-1.0, 0.5], "h": [0.0, 1.0]}).eval(f"copy = x\no = {BY_OFFSET} * x")


@functools.cache
def plain_frame(name):
    frame, rng = (
        CASES[name].frame("right", ROWS).drop(columns="entry", errors="ignore"),
        np.random.default_rng(0),
    )
    time = frame.filter(like="time").iloc[:, 0]
    batch = ((time.rank() + rng.normal(0, ROWS / 2, ROWS)).rank().astype(int) - 1) // 4
    x = rng.normal(size=ROWS)
    columns = {"x": x, "copy": x, "o": BY_OFFSET * x, "h": rng.normal(size=ROWS)}
    return frame.assign(**columns, batch=batch, w=1 + batch % 2, unit=range(ROWS), part="a")


def model_with(case, chosen, fixed=None):
    frame, terms, keywords, fixed = plain_frame(case.name), "x", {}, dict(fixed or {})
    if FIXED in chosen:
        terms, fixed = "x + copy", fixed | dict.fromkeys(case.slopes("copy"), BY_FIXED)
    if THRESHOLD in chosen:
        frame = frame.assign(**frame.filter(like="time") + DELAY * (not case.discrete))
        keywords["threshold"] = case.name in ESTIMATES_A_THRESHOLD or DELAY
    if UNITS in chosen and not case.paired:
        cut = frame["time"] * 0.4
        before = frame.assign(time=cut, status=0, entry=0.0).drop(columns="cause", errors="ignore")
        frame = pd.concat([before, frame.assign(entry=cut)])
    if GROUPS in chosen:
        other = frame.assign(part="b", unit=frame["unit"] + ROWS, batch=frame["batch"] + ROWS)
        frame = pd.concat([frame, other])
    for keyword, (name, value) in {
        OFFSET: ("offset", "o"),
        WEIGHTS: ("sampling_weights", "w"),
        HAZARD: ("formulas", {"hazard": "h"}),
        UNITS: ("unit_id", "unit"),
        FRAILTY: ("frailty", "batch"),
    }.items():
        keywords |= {name: value} if keyword in chosen else {}
    frame = frame.reset_index(drop=True)
    frame = dd.from_pandas(frame, npartitions=2) if DASK in chosen else frame
    return case.model(frame, terms, fixed=fixed, **keywords)


def hazards_of(part, frame, params):
    """Return the hazard and cumulative hazard of a cause, or of the susceptible units, by SciPy."""
    scale = np.exp(params[f"{part}Intercept"] + params[f"{part}x"] * frame["x"])
    if f"{part}sigma" in params:
        life = stats.lognorm(params[f"{part}sigma"], scale=scale)
    else:
        life = stats.weibull_min(params[f"{part}shape"], scale=scale)
    ratio, log_sf = np.exp(params[f"{part}hazard_h"] * frame["h"]), life.logsf(frame["time"])
    return ratio * np.exp(life.logpdf(frame["time"]) - log_sf), -ratio * log_sf


def cure_by_row(frame, params):
    hazard, cumhazard = hazards_of("", frame, params)
    waiting = (1 - params["cure"]) * np.exp(-cumhazard)
    return np.log(np.where(frame["status"], hazard * waiting, params["cure"] + waiting))


def causes_by_row(frame, params):
    hazard = cumhazard = 0.0
    for cause in "ab":
        own, cumulative = hazards_of(f"{cause}_", frame, params)
        hazard += own * (frame["cause"].isna() | frame["cause"].isin([cause]))
        cumhazard += cumulative
    return np.log(np.where(frame["status"], hazard, 1.0)) - cumhazard


def llf_without_the_keywords(case, chosen, params):
    """Work the log-likelihood out from that of each row in the plain model."""
    frame, params = plain_frame(case.name), params.copy()
    params[case.slopes("x")] += BY_OFFSET * (OFFSET in chosen) + BY_FIXED * (FIXED in chosen)
    weight = frame["w"] if WEIGHTS in chosen else frame["w"] * 0 + 1
    if THRESHOLD in chosen:
        frame = frame.assign(time=(frame["time"] + DELAY - params.get("threshold", DELAY)).clip(0))

    def by_row(rows):
        model = case.model(rows, "x")
        return model.loglikeobs(params[model.exog_names])

    if not {HAZARD, FRAILTY} & chosen:
        return weight @ by_row(frame)
    if "cure" in params or "cause" in frame:
        return weight @ (cure_by_row if "cure" in params else causes_by_row)(frame, params)
    failed, log_ratio = frame["status"], params.get("hazard_h", 0.0) * frame["h"]
    cumhazard = -by_row(frame.assign(status=0))
    log_hazards = weight @ (by_row(frame) + cumhazard + failed * log_ratio)
    cumhazard = cumhazard * np.exp(log_ratio)
    if FRAILTY not in chosen:
        return log_hazards - weight @ cumhazard
    v, batches = params["frailty_variance"], frame["batch"]
    d, total = failed.groupby(batches).sum(), cumhazard.groupby(batches).sum()
    shared = special.gammaln(1 / v + d) - special.gammaln(1 / v) + d * np.log(v)
    return log_hazards + weight.groupby(batches).first() @ (
        shared - (1 / v + d) * np.log1p(v * total)
    )


@functools.cache
def checked_fit(name, chosen):
    """Fit with some keywords of the model, and check that it is the plain model's maximum."""
    case = CASES[name]
    fit = model_with(case, chosen).fit()
    step = 1e-3 * fit.bse.fillna(0) * np.random.default_rng(0).choice([-1, 1], len(fit.bse))
    down, at, up = (
        llf_without_the_keywords(case, chosen, fit.params + k * step) for k in (-1, 0, 1)
    )
    assert at == pytest.approx(fit.llf, abs=1e-8)
    assert max(down, up) < at
    assert abs(up - down) < 0.1 * (2 * at - up - down)
    return fit


def refit(case, chosen, first):
    """Fit again with the keywords of the fit, which must not change the maximum."""
    seen, keywords = [], {"method": "em" if EM in chosen else "newton"}
    if {ALONE, PLAIN} & chosen:
        keywords["start_params"] = dict(first.params + 0.02 * first.bse.fillna(0))
    keywords |= {"search": ALONE not in chosen, "safeguard": PLAIN not in chosen}
    keywords |= {"callback": seen.append} if CALLBACK in chosen else {}
    if GROUPS in chosen:
        fit = model_with(case, chosen).fit_groups("part", **keywords)["b"]
    else:
        fit = first.model.fit(**keywords)
    assert fit.llf == pytest.approx(first.llf, abs=1e-7)
    np.testing.assert_allclose(fit.bse, first.bse, rtol=1e-4)
    if CALLBACK in chosen:
        np.testing.assert_allclose(seen[-1], fit.params, rtol=1e-6)
    return fit


def check_prediction(case, chosen, fit):
    asked = {"which": "survival", "times": 0.6 * case.unit + DELAY * (THRESHOLD in chosen)}
    rows = NEW_ROWS if AVERAGE in chosen else NEW_ROWS[:1]
    prediction = fit.get_prediction(rows, **asked, average=AVERAGE in chosen)
    wald = prediction.summary_frame(side="lower")
    if AVERAGE in chosen:
        assert wald.iloc[0, 0] == pytest.approx(np.mean(fit.predict(rows, **asked)), rel=1e-10)
    for keyword, options in {PROFILE: {}, CALIBRATED: {"nrep": 99}}.items():
        if keyword in chosen:
            # The three bounds agree to first order.
            bounds = prediction.summary_frame(side="lower", method=keyword.strip('`"'), **options)
            assert np.all(np.abs(bounds["ci_lower"] - wald["ci_lower"]) < wald["se"])


def check_profile(case, chosen, fit):
    name = case.slopes("x")[0]
    bound = fit.conf_int(method="profile", side="lower").loc[name, 0]
    held = model_with(case, chosen - {GROUPS}, {name: bound}).fit()
    assert 2 * (fit.llf - held.llf) == pytest.approx(stats.norm.ppf(0.95) ** 2, abs=1e-4)


def works(case, *keywords):
    chosen = frozenset(keywords)
    try:
        with warnings.catch_warnings(), dask.config.set(scheduler="synchronous"):
            warnings.simplefilter("ignore")
            fit = checked_fit(case.name, chosen.intersection(OF_THE_MODEL))
            if chosen & {GROUPS, EM, ALONE, PLAIN, CALLBACK}:
                fit = refit(case, chosen, fit)
            if chosen & {AVERAGE, PROFILE, CALIBRATED}:
                check_prediction(case, chosen, fit)
            if PROFILE in chosen:
                check_profile(case, chosen, fit)
    except NoMaximumError:
        raise
    except DataError as error:
        return str(error)
    return True


def refusals(case):
    """Return the keywords that a model refuses, and the pairs of others that it does."""

    def refused(*keywords):
        if (outcome := works(case, *keywords)) is not True:
            assert re.search(CLEAR_REFUSAL, outcome), (keywords, outcome)
        return outcome is not True

    alone = list(filter(refused, KEYWORDS))
    return alone, [pair for pair in PAIRS if not set(pair) & set(alone) and refused(*pair)]


def tables(found):
    models, pairs = defaultdict(list), defaultdict(list)
    for title, (alone, together) in found.items():
        models[", ".join(alone) or "nothing"].append(title)
        for pair in together:
            pairs[pair].append(title)
    lines = ["| Models | Refuse |", "|---|---|"]
    lines += [f"| {', '.join(titles)} | {alone} |" for alone, titles in models.items()]
    lines += ["", "| Keyword | Is refused with | By |", "|---|---|---|"]
    for pair in filter(pairs.get, PAIRS):
        takers = [title for title, (alone, _) in found.items() if not set(pair) & set(alone)]
        by = "all" if pairs[pair] == takers else ", ".join(pairs[pair])
        lines.append(f"| {pair[0]} | {pair[1]} | {by} |")
    return "\n".join(lines)


@pytest.mark.parametrize(
    "title",
    [pytest.param(x, marks=[pytest.mark.exhaustive] * (x not in ALWAYS_TRIED)) for x in MODELS],
)
def test_the_manual_lists_what_is_refused_and_all_else_meets_its_identity(title):
    rows = [line.strip("| ").split(" | ") for line in TABLES.read_text().splitlines()]
    (alone,) = (row[1].split(", ") for row in rows if len(row) == 2 and title in row[0].split(", "))
    together = [
        (one, other)
        for one, other, by in (row for row in rows if len(row) == 3)
        if (by == "all" and not {one, other} & set(alone)) or title in by.split(", ")
    ]
    assert refusals(MODELS[title]) == ([x for x in alone if x != "nothing"], together)


if __name__ == "__main__":
    print(tables({title: refusals(case) for title, case in MODELS.items()}))
