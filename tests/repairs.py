"""A fleet that is repaired and goes on, with its likelihood written without survem."""

import numpy as np
import oracle
import pandas as pd
from scipy import special

import survem

each_frailty = [{}, {"frailty": "unit"}, {"frailty": "site"}]


def fleet(size=30, seed=0, varying=True):
    """Draw frail units with late starts, gaps and tied events, in shuffled rows.

    ``z`` changes between a unit's periods, and so does ``x`` if it is ``varying``.
    """
    rng, rows = np.random.default_rng(seed), []
    sites = rng.gamma(2, 0.5, size // 3 + 1)
    for unit in range(size):
        age, x = rng.uniform(0, 1) * (rng.random() < 0.3), rng.normal()
        for _ in range(rng.integers(1, 4)):
            end, x, z = age + rng.uniform(0.3, 1), rng.normal() if varying else x, rng.normal()
            mean = sites[unit // 3] * np.exp(0.3 * (z - x)) * 2 * (end**1.5 - age**1.5)
            times = np.sort(rng.uniform(age**1.5, end**1.5, rng.poisson(mean))) ** (1 / 1.5)
            times = np.repeat(times, 1 + (rng.random(len(times)) < 0.05))
            for time, status in [*((each, 1) for each in times), (end, 0)]:
                rows.append((unit, unit // 3, age, time, status, x, z))
                age = time
            age += rng.uniform(0, 0.5) * (rng.random() < 0.4)
    frame = pd.DataFrame(rows, columns=["unit", "site", "start", "stop", "status", "x", "z"])
    # Some units were observed until their last event.
    ended = (
        (frame["unit"].diff(-1) != 0) & (frame["status"].shift() == 1) & (frame["unit"] % 4 == 0)
    )
    return frame[~ended].sample(frac=1, random_state=rng).reset_index(drop=True)


def model_of(frame, cls=survem.Weibull, terms="x", **keywords):
    rows = {"status": "status", "entry": "start", "unit_id": "unit", "recurrent": True}
    return cls.from_formula(f"stop ~ {terms}", frame, **rows | keywords)


def valve_seats(cls=survem.Weibull, **keywords):
    rows = {"status": "status", "unit_id": "engine", "recurrent": True}
    return cls.from_formula("days ~ 1", survem.datasets.load("valve_seat"), **rows | keywords)


def by_row(case, frame, params, further=0.0):
    """Add each row's log hazard at its end, its expected events, and those of some more time."""
    own = {name: params.get(name, np.exp(params.get("Intercept", 0))) for name in case.params}
    frame = frame.sort_values(["unit", "start", "stop"])
    stretch, factor = (
        np.exp(params.get(name, 0) * frame[column])
        for name, column in (("x", "x"), ("hazard_z", "z"))
    )
    begin, before = [], None
    for row, scale in zip(frame.itertuples(), stretch, strict=True):
        if before is None or before[0] != row.unit:
            begin.append(row.start / scale)
        else:
            begin.append(begin[-1] + (row.start - before[1]) / before[2])
        before = row.unit, row.start, scale
    end = begin + (frame["stop"] - frame["start"]) / stretch
    density, _, sf = oracle.curves(case, end, own)
    at_start, later = (oracle.curves(case, age, own)[2] for age in (begin, end + further / stretch))
    return frame.assign(
        log_hazard=np.log(factor * density / sf / stretch),
        expected=factor * np.log(at_start / sf),
        to_come=factor * np.log(sf / later),
    )


def plain_llf(case, frame, params, frailty=None):
    rows = by_row(case, frame, params)
    log_hazards = rows["log_hazard"] @ rows["status"]
    if frailty is None:
        return log_hazards - rows["expected"].sum()
    events, expected = rows.groupby(frailty)[["status", "expected"]].sum().to_numpy().T
    v = params["frailty_variance"]
    moment = special.gammaln(1 / v + events) - special.gammaln(1 / v) + events * np.log(v)
    return log_hazards + np.sum(moment - (1 / v + events) * np.log1p(v * expected))
