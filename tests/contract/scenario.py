"""A model with its data, and the keywords that can be added to it."""

import functools
import warnings
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd
from cases import SCHEMES, Case
from scipy import stats

import survem

SIZE = 120
TIME_COLUMNS = ["time", "time1", "time2", "upper", "entry", "right_truncation", "window"]


def _new_rows():
    """A new unit and two survivors. ``lived`` is their age, in typical lifetimes."""
    columns = {"x": [-0.8, 0.3, 1.0], "g": list("bab"), "h": [0.5, -1.0, 0.0], "z": [0, 1, -1.0]}
    columns |= {"known": [0.1, 0, -0.2], "lived": [0, 0.25, 0.5], "share": [30, 10, 20]}
    columns["window"] = [0.0, 0.0, 0.0]
    columns |= {"age0": [59.5, 59, 70], "year0": [1998, 2005, 1999], "region": [1, 2, 1]}
    return pd.DataFrame(columns, list("uvw"))


@dataclass(frozen=True, eq=False)
class Scenario:
    """All that is needed to fit a model and to ask for its outputs."""

    case: Case
    frame: pd.DataFrame
    terms: str = "x + g"
    keywords: dict = field(default_factory=dict)
    new: pd.DataFrame = field(default_factory=_new_rows)
    #: The factor by which every time has been multiplied.
    stretch: float = 1.0
    #: The warnings that fitting must give. Any other warning fails the test.
    warns: tuple = ()

    @property
    def typical(self):
        """A typical lifetime."""
        return self.case.unit * self.stretch

    @property
    def rows(self):
        """The rows to predict for."""
        return self.new.assign(lived=self.new["lived"] * self.typical)

    @property
    def weights(self):
        """The weight of each fitted row."""
        return self.frame[self.keywords.get("sampling_weights", "freq_weights")]

    @property
    def history(self):
        """One unit whose ``x`` changes at two ages."""
        steps = {"x": self.rows["x"].to_numpy(), "entry": self.rows["lived"].to_numpy()}
        return self.rows.iloc[[0, 0, 0]].assign(**steps, unit=0)

    @property
    def units(self):
        """A fitted row for each unit, from its first entry to its last time."""
        if "unit_id" not in self.keywords:
            return self.frame
        pieces = self.frame.groupby("unit")
        return pieces.last().assign(entry=pieces["entry"].min())

    @property
    def recurrent(self):
        return "recurrent" in self.keywords

    @property
    def unit_weights(self):
        return self.units[self.weights.name]

    @property
    def combined_lifetime(self):
        """The lifetime to average and contrast: one that takes a keyword, if there is any."""
        return self.lifetimes[:2][-1]

    @property
    def lifetimes(self):
        """The keywords that select each lifetime that the model describes."""
        given_frailty = [{"frailty": 1.5}] if "frailty" in self.keywords else []
        components = ("all",) if "background" in self.keywords else self.case.components
        return [{}, *({"component": each} for each in components), *given_frailty]

    @property
    def observed(self):
        """The keywords that select the lifetime which ends in the failures of the data."""
        return {"component": "all"} if "background" in self.keywords else {}

    def using(self, **keywords):
        """Add keywords. Those that are mappings are merged with the earlier ones."""
        for name in {"fixed", "formulas"} & set(keywords):
            keywords[name] = self.keywords.get(name, {}) | keywords[name]
        return replace(self, keywords=self.keywords | keywords)

    def model(self):
        return self.case.model(self.frame, self.terms, **self.keywords)

    @functools.cached_property
    def fit(self):
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            fit = self.model().fit()
        assert {each.category for each in caught} == set(self.warns), [x.message for x in caught]
        return fit

    def fit_at(self, params):
        """Return the results with every parameter known."""
        return self.using(fixed=dict(params)).model().fit()


def drawn(case, scheme="right", size=SIZE):
    """Draw rows with counts, and with covariates and clusters that are related to the time."""
    frame, rng = case.frame(scheme, size), np.random.default_rng(0)
    size = len(frame)
    score = stats.norm.ppf(frame.filter(like="time").iloc[:, 0].rank() / (size + 1))
    x, g, h, z, known, batch = 0.2 * score + rng.normal(size=(6, size))
    frame = frame.assign(x=x, g=np.where(g > 0, "b", "a"), h=h, z=z, known=0.05 * known)
    frame["batch"] = stats.rankdata(batch + 0.5 * score).astype(int) // 5
    frame["freq_weights"] = rng.integers(1, 3, size)
    if "entry" in frame and not frame["entry"].any():
        del frame["entry"]
    return Scenario(case, frame.set_axis(100 + 2 * np.arange(size)))


def no_covariates(scenario):
    return replace(scenario, terms="1")


def sampling_weights(scenario):
    frame = scenario.frame.drop(columns="freq_weights")
    frame["w"] = np.where(frame["x"] > 0, 2.5, 1.0)
    return replace(scenario, frame=frame).using(sampling_weights="w")


def offset(scenario):
    return scenario.using(offset="known")


def fixed_coefficient(scenario):
    fixed = dict.fromkeys(scenario.case.slopes("z"), 0.04)
    return replace(scenario, terms=f"{scenario.terms} + z").using(fixed=fixed)


def fixed_shape(scenario):
    return scenario.using(fixed={"shape": scenario.case.params["shape"]})


def second_formula(scenario):
    """Put a covariate on the first parameter that the main formula does not act on."""
    names = [name for name in scenario.case.with_formulas if "scale" not in name]
    if names[:1] == ["gamma1"]:
        # Without its main effect, h would have none at the time 1, whatever the unit.
        scenario = replace(scenario, terms=f"{scenario.terms} + h")
    return scenario.using(formulas=dict.fromkeys(names[:1], "h"))


def hazard_formula(scenario):
    # So few rows cannot tell the hazard's intercept from q, or from sigma beside a cure fraction.
    params = scenario.case.params
    fixed = {
        name: params[name] for name in params if name == ("sigma" if "cure" in params else "q")
    }
    return scenario.using(formulas={"hazard": "1 + h"}, fixed=fixed)


def threshold(scenario):
    """Delay every failure by a known time. The case ``Threshold`` estimates the delay."""
    delay, frame = 0.125 * scenario.typical, scenario.frame
    frame = frame.assign(**frame.filter(TIME_COLUMNS) + delay)
    return replace(scenario, frame=frame).using(threshold=delay)


def unit_id(scenario):
    """Cut each row in two, with another ``x`` in the first piece."""
    frame = scenario.frame.assign(unit=scenario.frame.index)
    time = frame.filter(like="time").iloc[:, 0]
    entry = frame.get("entry", 0.0)
    cut = np.minimum(entry + 0.3 * scenario.typical, (entry + time) / 2)
    first = frame.assign(time=cut, status=0, entry=entry, x=frame["x"] - 0.5)
    pieces = pd.concat([first.set_axis(frame.index - 1), frame.assign(entry=cut)]).sort_index()
    return replace(scenario, frame=pieces).using(unit_id="unit")


def recurrent(scenario):
    """Let units go on after a failure in their first piece, and leave some unobserved a while."""
    frame = (scenario := unit_id(scenario)).frame
    is_first, unit = frame.index % 2 == 1, frame["unit"] // 2
    frame = frame.assign(
        status=frame["status"].mask(is_first & (unit % 3 == 0), 1),
        entry=frame["entry"].mask(
            ~is_first & (unit % 5 == 0), (frame["entry"] + frame["time"]) / 2
        ),
    )
    return replace(scenario, frame=frame).using(recurrent=True)


def frailty(scenario):
    return scenario.using(frailty="batch")


def origin_delay(scenario):
    """Give most rows a window. New rows have known origins, so their forecasts are the usual."""
    frame = scenario.frame
    window = np.where(frame["z"] > -0.5, 0.2 + 0.1 * frame["batch"] % 0.3, 0.0) * scenario.typical
    return replace(scenario, frame=frame.assign(window=window)).using(origin_delay="window")


def max_age(scenario):
    return scenario.using(max_age=2 * float(scenario.frame.filter(like="time").max(axis=None)))


def life_table(year):
    """A new row's rate steps after 1/2, 1 or 2 ``year``s, where the numerical integrals are cut."""
    cells = pd.MultiIndex.from_product([[0, 60], [1990, 2000], [1, 2]]).to_frame()
    rates = cells.set_axis(["age0", "year0", "region"], axis=1).assign(rate=np.arange(2, 10) / 80)
    return survem.LifeTable(rates, "age0", "year0", "region", units_per_year=year)


def background(scenario):
    rng, size = np.random.default_rng(1), len(scenario.frame)
    people = {"age0": rng.uniform(58, 61, size), "year0": rng.uniform(1997, 2001, size)}
    frame = scenario.frame.assign(**people, region=rng.integers(1, 3, size))
    return replace(scenario, frame=frame).using(background=life_table(scenario.typical))


def known_design(scenario):
    design = survem.Design(censoring=stats.geom(0.06), entry=stats.poisson(2))
    size = len(scenario.frame)
    frame = scenario.case.cls.rvs(scenario.case.params, size, design, rng=0)
    frame["freq_weights"] = 1 + frame.index % 2
    unseen = round(1.5 * (size - len(frame)))
    return replace(scenario, frame=frame, terms="1").using(design=design, n_unseen=unseen)


KEYWORDS = {
    each.__name__: each
    for each in (
        no_covariates,
        sampling_weights,
        offset,
        fixed_coefficient,
        fixed_shape,
        second_formula,
        hazard_formula,
        threshold,
        unit_id,
        recurrent,
        frailty,
        origin_delay,
        max_age,
        background,
        known_design,
    )
}


def built(case, *features, size=SIZE):
    """Make a scenario from the names of keywords, and of at most one of the ``SCHEMES``."""
    scenario = drawn(case, *(name for name in features if name in SCHEMES), size=size)
    for name in features:
        scenario = scenario if name in SCHEMES else KEYWORDS[name](scenario)
    return scenario
