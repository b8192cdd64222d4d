"""Each pair of keywords on each model: it meets an identity, or the manual says that it is refused.

Run as a script, with ``tests`` on the path, this prints the manual's tables.
"""

import functools
import itertools
import re
import warnings
from collections import defaultdict
from pathlib import Path
from unittest import mock

import dask
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from cases import CASES
from scipy import special, stats

from survem import DataError, LifeTable, NoMaximumError
from survem._inference.bounds import calibration

OFFSET, FIXED, WEIGHTS = "`offset`", "a `fixed` coefficient", "`sampling_weights`"
HAZARD, THRESHOLD, UNITS, FRAILTY = "a `hazard` formula", "`threshold`", "`unit_id`", "`frailty`"
DASK, GROUPS, EM = "a Dask frame", "`fit_groups`", '`"em"`'
ALONE, PLAIN, CALLBACK = "`search=False`", "`safeguard=False`", "`callback`"
AVERAGE, PROFILE, CALIBRATED = "`average`", '`"profile"`', '`"calibrated"`'
RECURRENT, BACKGROUND = "`recurrent`", "`background`"
ORIGIN, MAX_AGE = "`origin_delay`", "`max_age`"
INFINITE, COMMON = "`allow_infinite`", "`common`"
OF_THE_MODEL = (OFFSET, FIXED, WEIGHTS, HAZARD, THRESHOLD, UNITS, FRAILTY, DASK)
OF_THE_MODEL += (RECURRENT, BACKGROUND, ORIGIN, MAX_AGE)
OF_THE_FIT = (GROUPS, COMMON, EM, ALONE, PLAIN, CALLBACK, INFINITE)
SAME_LIKELIHOOD = {DASK, GROUPS, EM, ALONE, PLAIN, CALLBACK}
KEYWORDS = (*OF_THE_MODEL, *OF_THE_FIT, AVERAGE, PROFILE, CALIBRATED)
# Two values of one keyword are no pair, nor are a method and its own keyword.
PAIRS = [
    pair
    for pair in itertools.combinations(KEYWORDS, 2)
    if pair not in ((PROFILE, CALIBRATED), (GROUPS, COMMON))
]
# Every model tries these alone, and only the representative models try them in pairs.
SELDOM_PAIRED = {RECURRENT, BACKGROUND, ORIGIN, MAX_AGE, INFINITE, COMMON}
REPRESENTATIVE = ("Weibull", "Spline", "PromotionCure")

TITLES = {
    "PointMass": "`InstantaneousWeibull(width=0)`",
    "LateStart": "`InstantaneousWeibull` with a known width",
    "FreeWidth": "`InstantaneousWeibull` with a free width",
    "PromotionCure": "`Cure(mixture=False)`",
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
NEW_ROWS = pd.DataFrame({"x": [-1.0, 0.5], "h": [0.0, 1.0], "immune": 0.0}).eval(
    f"copy = x\no = {BY_OFFSET} * x"
)
WARRANTY, EARLIER = 1.5, 0.4
# Reading rows takes far longer than evaluating them, and most pairs share their rows.
PLAIN_MODELS = {}
LIFE_TABLE = pd.DataFrame({"age": [0, 1], "rate": [0.02, 0.05]})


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
    columns |= {"batch": batch, "w": 1 + batch % 2, "unit": range(ROWS)}
    return frame.assign(**columns, part="a", age=0.0, immune=0.0)


def recorded(case, chosen):
    """Return the plain rows, as they are seen under a ``max_age`` and an ``origin_delay``."""
    frame = plain_frame(case.name)
    if MAX_AGE in chosen and not case.paired:
        is_late = frame["time"] > WARRANTY * case.unit
        frame = pd.concat([frame[~is_late], survivors(frame[is_late])]).sort_index()
    if ORIGIN in chosen and not (case.paired or case.discrete):
        frame = frame.assign(time=frame["time"] + DELAY * (frame["unit"] % 2))
    return frame


def survivors(frame):
    frame = frame.assign(**frame.filter(like="status") * 0)
    return frame.drop(columns="cause", errors="ignore")


def model_with(case, chosen, fixed=None):
    frame, terms, keywords, fixed = recorded(case, chosen), "x", {}, dict(fixed or {})
    if FIXED in chosen:
        terms, fixed = "x + copy", fixed | dict.fromkeys(case.slopes("copy"), BY_FIXED)
    if INFINITE in chosen:
        # A level without failures adds nothing to the supremum of the likelihood.
        times = frame.filter(like="time").columns
        level = survivors(frame.nlargest(8, times[0]))
        level = level.assign(**dict.fromkeys(times, level[times[0]]))
        level = level.assign(immune=1.0, w=1, unit=level["unit"] + ROWS, batch=ROWS)
        frame, terms = pd.concat([frame, level]), f"{terms} + immune"
    if THRESHOLD in chosen:
        frame = frame.assign(**frame.filter(like="time") + DELAY * (not case.discrete))
        keywords["threshold"] = case.name in ESTIMATES_A_THRESHOLD or DELAY
    if {UNITS, RECURRENT} & chosen and not case.paired:
        cut = np.floor(frame["time"] * EARLIER) if case.discrete else frame["time"] * EARLIER
        # With recurrent events, each unit that fails has failed once before.
        before = (frame if RECURRENT in chosen else survivors(frame)).assign(time=cut, entry=0.0)
        frame = pd.concat([before[cut > 0], frame.assign(entry=cut)])
        frame = frame if UNITS in chosen else frame.drop(columns="entry")
    if {GROUPS, COMMON} & chosen:
        other = frame.assign(part="b", **frame[["unit", "batch"]] + 2 * ROWS)
        frame = pd.concat([frame, other])
    for keyword, own in {
        OFFSET: {"offset": "o"},
        WEIGHTS: {"sampling_weights": "w"},
        HAZARD: {"formulas": {"hazard": "h"}},
        UNITS: {"unit_id": "unit"},
        FRAILTY: {"frailty": "batch"},
        RECURRENT: {"unit_id": "unit", "recurrent": True},
        BACKGROUND: {"background": LifeTable(LIFE_TABLE, age="age")},
        ORIGIN: {"origin_delay": stats.rv_discrete(values=([0, DELAY], [0.5, 0.5]))},
        MAX_AGE: {"max_age": WARRANTY * case.unit},
    }.items():
        keywords |= own if keyword in chosen else {}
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


def cure_by_row(frame, params, mixture):
    hazard, cumhazard = hazards_of("", frame, params)
    cure, latent = params["cure"], np.exp(-cumhazard)
    survival = cure + (1 - cure) * latent if mixture else cure ** (1 - latent)
    density = hazard * latent * (1 - cure if mixture else -np.log(cure) * survival)
    return np.log(np.where(frame["status"], density, survival))


def causes_by_row(frame, params):
    hazard = cumhazard = 0.0
    for cause in "ab":
        own, cumulative = hazards_of(f"{cause}_", frame, params)
        hazard += own * (frame["cause"].isna() | frame["cause"].isin([cause]))
        cumhazard += cumulative
    return np.log(np.where(frame["status"], hazard, 1.0)) - cumhazard


def lifetimes_by_row(case, chosen, params, frame):
    """Return each row's log-likelihood, with no keyword but any ``hazard`` formula."""
    if HAZARD in chosen and "cure" in params:
        return cure_by_row(frame, params, case.options.get("mixture", True))
    if HAZARD in chosen and "cause" in frame:
        return causes_by_row(frame, params)

    def plain(rows):
        key = case.name, rows.filter(regex="time|status").to_numpy(float).tobytes()
        model = PLAIN_MODELS[key] = PLAIN_MODELS.get(key) or case.model(rows, "x")
        return model.loglikeobs(params[model.exog_names])

    if HAZARD not in chosen:
        return plain(frame)
    log_ratio = params["hazard_h"] * frame["h"].to_numpy()
    more_hazard = frame["status"].to_numpy() * log_ratio
    return plain(frame) + more_hazard + plain(survivors(frame)) * np.expm1(log_ratio)


def llf_without_the_keywords(case, chosen, params):
    """Work the log-likelihood out from that of each row in the plain model."""
    frame, params = recorded(case, chosen), params.copy()
    params[case.slopes("x")] += BY_OFFSET * (OFFSET in chosen) + BY_FIXED * (FIXED in chosen)
    weight = frame["w"] if WEIGHTS in chosen else frame["w"] * 0 + 1
    by_row = functools.partial(lifetimes_by_row, case, chosen, params)
    if THRESHOLD in chosen:
        frame = frame.assign(time=(frame["time"] + DELAY - params.get("threshold", DELAY)).clip(0))
    if {ORIGIN, MAX_AGE} & chosen:
        oldest, chances = WARRANTY * case.unit if MAX_AGE in chosen else np.inf, []
        for delay in (0, DELAY) if ORIGIN in chosen else (0,):
            age = frame["time"] - delay
            chance = np.exp(by_row(frame.assign(time=age.clip(1e-100, oldest))))
            chances.append(chance * (age.between(0, oldest) | (frame["status"] == 0)))
        return weight @ np.log(np.mean(chances, axis=0))
    if not {FRAILTY, RECURRENT, BACKGROUND} & chosen:
        return weight @ by_row(frame)

    def log_hazards_at(rows):
        return by_row(rows) - by_row(survivors(rows))

    failed, cumhazard = frame["status"], pd.Series(-by_row(survivors(frame)))
    log_hazards = by_row(frame) + cumhazard
    if BACKGROUND in chosen:
        rate = np.where(frame["time"] < 1, *LIFE_TABLE["rate"])
        log_hazards = failed * np.log(np.exp(log_hazards) + rate)
    if RECURRENT in chosen:
        log_hazards += log_hazards_at(frame.assign(time=frame["time"] * EARLIER))
        failed = 2 * failed
    if FRAILTY not in chosen:
        return weight @ (log_hazards - cumhazard)
    v, batches = params["frailty_variance"], frame["batch"]
    d, total = failed.groupby(batches).sum(), cumhazard.groupby(batches).sum()
    shared = special.gammaln(1 / v + d) - special.gammaln(1 / v) + d * np.log(v)
    return weight @ log_hazards + weight.groupby(batches).first() @ (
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


@functools.cache
def refit(name, chosen):
    """Fit again with the keywords of the fit, which must not change the maximum."""
    case, first = CASES[name], checked_fit(name, chosen.intersection(OF_THE_MODEL))
    if chosen.isdisjoint(OF_THE_FIT):
        return first
    seen, keywords = [], {"method": "em" if EM in chosen else "newton"}
    endless = case.slopes("immune") if INFINITE in chosen else []
    if {ALONE, PLAIN} & chosen:
        start = dict(first.params + 0.02 * first.bse.fillna(0))
        keywords["start_params"] = start | dict.fromkeys(endless, 0.0)
    keywords |= {"search": ALONE not in chosen, "safeguard": PLAIN not in chosen}
    keywords |= {"callback": seen.append} if CALLBACK in chosen else {}
    keywords |= {"allow_infinite": INFINITE in chosen}
    model = model_with(case, chosen) if {GROUPS, COMMON, INFINITE} & chosen else first.model
    if endless and "p" in case.params:
        # The level still has early failures to avoid, so compare with a vast, known coefficient.
        first = model_with(case, chosen, dict.fromkeys(endless, 30.0)).fit()
    bse = first.bse
    if COMMON in chosen:
        # These take no covariates, so they must be common too.
        single = ["threshold", "width", "frailty_variance", "shape" * (name == "Gompertz")]
        common = [*case.slopes("x"), *bse.index.intersection(single)]
        fit = model.fit_groups("part", common=common, **keywords)["b"]
        # Two equal groups hold twice the information about a common parameter.
        bse = bse[common] / np.sqrt(2)
    elif GROUPS in chosen:
        fit = model.fit_groups("part", **keywords)["b"]
    else:
        fit = model.fit(**keywords)
    assert fit.llf == pytest.approx(first.llf, abs=1e-7)
    np.testing.assert_allclose(fit.bse[bse.index], bse, rtol=1e-4)
    assert np.isinf(fit.params[endless]).all()
    if CALLBACK in chosen and COMMON in chosen:
        assert np.isclose(seen[-1], fit.params["x"], rtol=1e-6).sum() == 1
    elif CALLBACK in chosen:
        np.testing.assert_allclose(seen[-1], fit.params, rtol=1e-6)
    return fit


def check_prediction(case, chosen, fit):
    asked = {"which": "survival", "times": 0.6 * case.unit + DELAY * (THRESHOLD in chosen)}
    rows = NEW_ROWS if AVERAGE in chosen else NEW_ROWS[:1]
    prediction = fit.get_prediction(rows, **asked, average=AVERAGE in chosen)
    wald = prediction.summary_frame(side="lower")
    if AVERAGE in chosen:
        assert wald.iloc[0, 0] == pytest.approx(np.mean(fit.predict(rows, **asked)), rel=1e-10)
    # Further rounds of a calibration repeat the first from one seed, so a pair makes only that one.
    rounds = calibration._MOST_ROUNDS if len(chosen) == 1 else 1
    for keyword, options in {PROFILE: {}, CALIBRATED: {"nrep": 99}}.items():
        if keyword in chosen:
            method = keyword.strip('`"')
            with mock.patch.object(calibration, "_MOST_ROUNDS", rounds):
                bounds = prediction.summary_frame(side="lower", method=method, **options)
            # The three bounds agree to first order.
            assert np.all(np.abs(bounds["ci_lower"] - wald["ci_lower"]) < wald["se"])


@functools.cache
def llf_with_slope(name, chosen, slope):
    case = CASES[name]
    return model_with(case, chosen, {case.slopes("x")[0]: slope}).fit().llf


def check_profile(case, chosen, fit):
    slope = case.slopes("x")[0]
    # These keywords all lead to the default fit's bounds, and share the fit that checks one.
    only = {"cols": slope} if chosen & SAME_LIKELIHOOD and COMMON not in chosen else {}
    bound = fit.conf_int(method="profile", side="lower", **only).loc[slope, 0]
    held = llf_with_slope(case.name, chosen.intersection(OF_THE_MODEL) - {DASK}, round(bound, 7))
    statistic = 2 * (fit.llf - held) * (2 if COMMON in chosen else 1)
    assert statistic == pytest.approx(stats.norm.ppf(0.95) ** 2, abs=1e-4)


def works(case, *keywords):
    chosen = frozenset(keywords)
    try:
        with warnings.catch_warnings(), dask.config.set(scheduler="synchronous"):
            warnings.simplefilter("ignore")
            fit = refit(case.name, chosen - {AVERAGE, PROFILE, CALIBRATED})
            if chosen & {AVERAGE, PROFILE, CALIBRATED}:
                check_prediction(case, chosen, fit)
            if PROFILE in chosen:
                check_profile(case, chosen, fit)
    except NoMaximumError:
        raise
    except DataError as error:
        return str(error)
    return True


def is_tried(case, refused_alone, pair):
    left_out = set() if case.name in REPRESENTATIVE else SELDOM_PAIRED
    return left_out.union(refused_alone).isdisjoint(pair)


def refusals(case, pairs=PAIRS):
    """Return the keywords that a model refuses, and the pairs of others that it does."""

    def refused(*keywords):
        if (outcome := works(case, *keywords)) is not True:
            assert re.search(CLEAR_REFUSAL, outcome), (keywords, outcome)
        return outcome is not True

    alone = list(filter(refused, KEYWORDS))
    return alone, [pair for pair in pairs if is_tried(case, alone, pair) and refused(*pair)]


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
        takers = [
            title for title, (alone, _) in found.items() if is_tried(MODELS[title], alone, pair)
        ]
        by = "all" if pairs[pair] == takers else ", ".join(pairs[pair])
        lines.append(f"| {pair[0]} | {pair[1]} | {by} |")
    return "\n".join(lines)


def sweeps():
    """Yield each model with its pairs. The default run has only the usual pairs of one model."""
    usual = [pair for pair in PAIRS if SELDOM_PAIRED.isdisjoint(pair)]
    others, slow = [pair for pair in PAIRS if pair not in usual], pytest.mark.exhaustive
    for title, case in MODELS.items():
        yield pytest.param(title, usual, id=title, marks=[slow] * (title not in ALWAYS_TRIED))
        if case.name in REPRESENTATIVE:
            yield pytest.param(title, others, id=f"{title}-seldom paired", marks=slow)


@pytest.mark.parametrize(("title", "pairs"), list(sweeps()))
def test_the_manual_lists_what_is_refused_and_all_else_meets_its_identity(title, pairs):
    rows = [line.strip("| ").split(" | ") for line in TABLES.read_text().splitlines()]
    (alone,) = (row[1].split(", ") for row in rows if len(row) == 2 and title in row[0].split(", "))
    refusers = {(one, other): by for one, other, by in (row for row in rows if len(row) == 3)}
    together = [
        pair
        for pair in filter(refusers.get, pairs)
        if is_tried(MODELS[title], alone, pair) and {"all", title} & {*refusers[pair].split(", ")}
    ]
    assert refusals(MODELS[title], pairs) == ([x for x in alone if x != "nothing"], together)


if __name__ == "__main__":
    print(tables({title: refusals(case) for title, case in MODELS.items()}))
