"""The outputs of one fit agree with each other: all follow from its survival function."""

import functools
from dataclasses import replace

import numpy as np
import pandas as pd
from agreement import comparing
from curves import Curves
from outputs import POWERS, PROBS, TIMES, question, suffix_of
from registry import each_fit, each_fit_with, refusal, scenario_of, tables_of
from scipy import special


def survival_of(scenario, rows=None, **keywords):
    rows = scenario.rows if rows is None else rows
    return functools.partial(scenario.fit.predict, rows, "survival", **keywords)


def answers(name, key, n_rows=3):
    return tables_of(name)[key].iloc[:, 0].to_numpy().reshape(n_rows, -1)


def check_predictions(agree, name, pattern, curves, age):
    """Check the outputs whose names are ``pattern`` with a ``which`` put in."""
    expected = curves.predictions(age)
    n_rows = len(expected["survival"])
    for which in POWERS:
        if (key := pattern.format(which)) not in tables_of(name):
            continue
        if scenario_of(name).recurrent and which in ("cumhazard", "hazard"):
            continue  # They count all the events, and have a test of their own.
        found = answers(name, key, n_rows)
        if probs := {"median": [0.5], "quantile": PROBS}.get(which):
            agree(key, curves.shares_failed(found, probs), probs)
        else:
            agree(key, found, expected[which])


@each_fit
def test_predictions_given_an_age(name):
    scenario = scenario_of(name)
    ages = scenario.rows["lived"].to_numpy()
    with comparing(1e-6, atol=1e-9) as agree:
        for lifetime in scenario.lifetimes:
            curves = Curves(scenario, survival_of(scenario, given="lived", **lifetime), ages)
            suffix = suffix_of(lifetime)
            check_predictions(agree, name, "predict {}" + suffix, curves, ages[:, None])
            from_new = survival_of(scenario, **lifetime)
            reached = np.where(ages > 0, from_new("lived"), 1.0)[:, None]
            agree(
                f"given{suffix}",
                curves.survival(curves.times),
                from_new(list(curves.times)) / reached,
            )


@each_fit
def test_distributions_and_predictions_for_new_units(name):
    scenario = scenario_of(name)
    fit, rows = scenario.fit, scenario.rows
    with comparing(1e-6, atol=1e-9) as agree:
        for lifetime in scenario.lifetimes:
            curves = Curves(scenario, survival_of(scenario, **lifetime))
            frozen, times = fit.get_distribution(rows, **lifetime), curves.times[:, None]
            expected, quantiles = curves.predictions(0), frozen.ppf(np.c_[PROBS]).T
            for which, found in {
                "survival": frozen.sf(times),
                "cdf": frozen.cdf(times),
                "density": frozen.pdf(times),
                "cumhazard": -frozen.logsf(times),
                "mean": np.atleast_2d(frozen.mean()),
            }.items():
                agree(f"{which} {lifetime}", found.T, expected[which])
            for which in ("mean", "rmst"):
                found = fit.predict(rows, **question(scenario, which), **lifetime)
                agree(f"predict {which} {lifetime}", pd.DataFrame(found), expected[which])
            quantiles = np.broadcast_to(quantiles, (len(rows), len(PROBS)))
            agree(f"ppf {lifetime}", curves.shares_failed(quantiles, PROBS), PROBS)
            agree(f"isf {lifetime}", frozen.isf(1 - np.c_[PROBS]).T, quantiles)
            agree(f"moment {lifetime}", frozen.moment(2), curves.moments(2)[:, -1])


@each_fit
def test_a_population_is_one_unit_drawn_from_the_rows(name):
    scenario = scenario_of(name)
    of_rows = survival_of(scenario, given="lived", **scenario.combined_lifetime)
    ages, shares = scenario.rows["lived"], scenario.rows["share"] / scenario.rows["share"].sum()
    curves = Curves(scenario, lambda times: shares @ of_rows(times), ages)
    with comparing(1e-6, atol=1e-9) as agree:
        check_predictions(agree, name, "population {}", curves, shares @ ages)


@each_fit_with("history")
def test_predictions_along_a_history(name):
    scenario = scenario_of(name)
    curves = Curves(scenario, survival_of(scenario, scenario.history), scenario.history["entry"])
    with comparing(1e-6, atol=1e-9) as agree:
        check_predictions(agree, name, "history {}", curves, 0)


@each_fit_with("recurrent")
def test_counts_and_rates_of_events_are_those_at_a_frailty_of_1(name):
    scenario = scenario_of(name)
    rows, at_1 = scenario.rows, {"frailty": 1} if "frailty" in scenario.keywords else {}
    shares = rows["share"] / rows["share"].sum() * scenario.combined_lifetime.get("frailty", 1)
    survivals = {
        "predict": survival_of(scenario, given="lived", **at_1),
        "history": survival_of(scenario, scenario.history, **at_1),
    }
    with comparing(1e-6) as agree:
        for kind, survival in survivals.items():
            curves = Curves(scenario, survival)
            level = curves.survival(curves.times)
            for which, each in (
                ("cumhazard", -np.log(level)),
                ("hazard", curves.density() / level),
            ):
                agree(f"{kind} {which}", answers(name, f"{kind} {which}", len(each)), each)
        for which in ("cumhazard", "hazard"):
            mean = shares @ answers(name, f"predict {which}")
            agree(f"population {which}", answers(name, f"population {which}", 1), mean)
        for kind in ("predict", "population"):
            agree(kind, answers(name, f"{kind} mtbf", 1) * answers(name, f"{kind} hazard", 1), 1)


@each_fit
def test_averages_and_contrasts_are_made_of_the_predictions(name):
    scenario = scenario_of(name)
    with comparing(1e-9, atol=1e-12) as agree:
        for key in tables_of(name):
            kind, which, *_ = *key.split(), None
            if kind not in ("average", "fitted_average", "difference", "ratio"):
                continue
            predict = functools.partial(
                scenario.fit.predict, **question(scenario, which), **scenario.combined_lifetime
            )
            each = pd.DataFrame(predict(scenario.rows)).to_numpy()
            if kind == "average":
                agree(key, answers(name, key, 1), np.average(each, 0, scenario.rows["share"]))
            elif kind == "fitted_average":
                each = predict(scenario.frame).sort_index()
                agree(key, answers(name, key, 1), np.average(each, 0, scenario.unit_weights))
            else:
                compare = np.subtract if kind == "difference" else np.divide
                agree(key, answers(name, key, 2), compare(each[1:], each[:1]))


def terms_of(table, scenario):
    """Yield the numeric terms of a table of ratios, each with the lifetime that it concerns."""
    for label in table.index[table.index.str.contains("(?:^|_)[xh]$")]:
        cause, _, term = label.rpartition("_")
        lifetime = {"component": cause} if cause else {}
        yield label, term, lifetime | ({"frailty": 1.5} if "frailty" in scenario.keywords else {})


@each_fit_with("time_ratios")
def test_a_time_ratio_stretches_time(name):
    """Move each covariate as far as should double the life. An early failure is past by then."""
    scenario = scenario_of(name)
    fit, rows, table = scenario.fit, scenario.rows, scenario.fit.time_ratios()
    with comparing(1e-8) as agree:
        for label, term, lifetime in terms_of(table, scenario):
            moved = rows.assign(**{term: rows[term] + 1 / np.log2(table.loc[label, "estimate"])})
            short, long = (
                survival_of(scenario, each, **lifetime)(times * scenario.typical)
                for times, each in ((1, rows), (2, moved))
            )
            agree(label, long, short)
        for label in table.index.intersection(fit.params.index):
            ratio, ends = np.exp(fit.params[label]), np.exp(fit.conf_int().loc[label])
            agree(
                label, table.loc[label], [ratio, ratio * fit.bse[label], *ends, fit.pvalues[label]]
            )


@each_fit_with("hazard_ratios")
def test_a_hazard_ratio_is_the_contrast_at_every_time(name):
    scenario = scenario_of(name)
    fit, rows, table = scenario.fit, scenario.rows, scenario.fit.hazard_ratios()
    with comparing(1e-5, atol=1e-9) as agree:
        for label, term, lifetime in terms_of(table, scenario):
            moved, asked = rows.assign(**{term: rows[term] + 1}), question(scenario, "cumhazard")
            if "cure" in fit.params:
                # The ratio is among the susceptible units, whose survival follows from the whole.
                cure, is_mixture = fit.params["cure"], scenario.case.options.get("mixture", True)
                after, before = (
                    np.log1p(-cdf / (1 - cure) if is_mixture else -np.log1p(-cdf) / np.log(cure))
                    for cdf in (fit.predict(each, "cdf", asked["times"]) for each in (moved, rows))
                )
                agree(label, after / before, table.loc[label, "estimate"])
                continue
            contrast = fit.contrast(moved, rows, kind="ratio", **asked, **lifetime)
            agree(label, contrast.summary_frame(), table.loc[label])


def chance_of_failing(scenario, end, component=None):
    """Return each row's chance of the failure between its age and ``end``, if all is running."""
    fit, rows = scenario.fit, scenario.rows
    if component is None or not scenario.case.paired:
        which = "cdf" if component in (None, "all") else "incidence"
        which = "cumhazard" if scenario.recurrent else which
        return fit.predict(rows, which, end, given="lived", component=component).to_numpy()
    age, joint = rows["lived"], functools.partial(fit.joint_survival, exog=rows)
    lasts = {1: joint(end, age), 2: joint(age, end)}
    lasts["last"] = lasts[1] + lasts[2] - joint(end, end)
    return 1 - lasts[component] / joint(age, age)


@each_fit
def test_a_forecast_adds_up_the_chances_of_the_rows(name):
    scenario = scenario_of(name)
    rows = scenario.rows
    ends = [np.minimum(rows["lived"] + x * scenario.typical, 1.5 * scenario.typical) for x in TIMES]
    with comparing(1e-7, atol=1e-10) as agree:
        for lifetime in (each for each in scenario.lifetimes if "frailty" not in each):
            if refusal(name, key := f"forecast fleet{suffix_of(lifetime)}"):
                continue
            totals = [rows["share"] @ chance_of_failing(scenario, end, **lifetime) for end in ends]
            agree(key, tables_of(name)[key]["expected"], np.diff(totals, prepend=0))


@each_fit_with("predict incidence")
def test_the_causes_share_out_the_failures(name):
    with comparing(1e-7) as agree:
        causes = [f" component={cause}" for cause in scenario_of(name).case.components]
        for kind, whole in (("predict incidence", "predict cdf"), ("predict hazard",) * 2):
            agree(kind, sum(answers(name, kind + cause) for cause in causes), answers(name, whole))


@each_fit_with("joint_survival")
def test_the_joint_survival_has_the_margins(name):
    scenario = scenario_of(name)
    time, joint = (
        scenario.typical,
        functools.partial(scenario.fit.joint_survival, exog=scenario.rows),
    )
    margins = {1: joint(time, 0), 2: joint(0, time), "first": joint(time, time)}
    margins["last"] = margins[1] + margins[2] - margins["first"]
    with comparing(1e-8) as agree:
        for component, expected in margins.items():
            agree(component, survival_of(scenario, component=component)(time), expected)


@each_fit_with("residuals of lifetimes")
def test_a_residual_is_the_normal_score_of_its_row(name):
    """It is drawn from the row's range of the distribution, which is a point for most failures."""
    scenario = scenario_of(name)
    units, residuals = scenario.units, pd.DataFrame(scenario.fit.resid).sort_index()
    assert residuals.index.equals(units.index)
    if "window" in units:
        # The other rows have residuals of their recorded times, which are tested apart.
        known = units["window"] == 0
        scenario = replace(scenario, frame=units[known])
        vars(scenario)["fit"], units, residuals = (
            scenario_of(name).fit,
            units[known],
            residuals[known],
        )
    with comparing(0, atol=1e-8) as agree:
        for member, column in zip(
            ("1", "2") if scenario.case.paired else [""], residuals, strict=True
        ):
            component = int(member) if member else scenario.observed.get("component")
            survival = survival_of(scenario, scenario.frame, component=component)
            time, entry = units[f"time{member}"], units.get("entry", 0 * units.iloc[:, 0])
            upper = (
                units["upper"] if "upper" in units else time.where(units[f"status{member}"] == 1)
            )
            limit = units.get("right_truncation", entry + np.inf).fillna(np.inf)
            upper = np.fmin(upper, limit)
            lower = np.maximum(time * np.where(time == upper, 1 - 1e-12, 1), entry)
            high, low, reached, beyond = (
                survival(np.minimum(each, 1e60)).where(each < np.inf, 0.0)
                for each in (lower, upper, entry, limit)
            )
            high = high.where((lower > 0) | (upper == np.inf), 1.0)
            reached = reached.where(entry > 0, 1.0)
            drawn = beyond + (reached - beyond) * special.ndtr(-residuals[column])
            agree(column, drawn, np.clip(drawn, low, high))


@each_fit
def test_derived_values_are_predictions_at_the_mean_covariates(name):
    scenario = scenario_of(name)
    frame = scenario.frame.assign(g=1.0 * (scenario.frame.get("g") == "b"))
    weights = scenario.weights
    if "unit_id" in scenario.keywords:
        weights = weights * (frame["time"] - frame["entry"])
    means = weights @ frame.filter(scenario.new.columns) / weights.sum()
    fit, derived = replace(scenario, frame=frame).fit, tables_of(name)["derived"]
    with comparing(1e-5) as agree:
        for label in derived.index[derived.index.str.fullmatch(r"(mean|median)\d?")]:
            which, member = label.rstrip("12"), label.lstrip("median")
            found = fit.get_prediction(
                means.to_frame().T, which, component=int(member) if member else None
            )
            agree(label, derived.loc[label], found.summary_frame().iloc[0])
