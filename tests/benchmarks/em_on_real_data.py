"""EM against Newton-Raphson: every family on every bundled table that suits it.

Wherever Newton-Raphson finds a maximum, EM must reach its log-likelihood to 1e-5, and Louis'
standard errors must lie within 0.1% of the Hessian's.
"""

import collections
import itertools
import warnings
from typing import NamedTuple

import numpy as np
import pandas as pd

import survem

ONE_COMPONENT = (
    survem.Exponential,
    survem.Weibull,
    survem.Gamma,
    survem.LogNormal,
    survem.LogLogistic,
    survem.GeneralizedGamma,
    survem.Gompertz,
    survem.WeibullExtension,
)
WITH_COMPONENTS = (survem.WeibullCure, survem.WeibullMixture)
FAMILIES = (*ONE_COMPONENT, *WITH_COMPONENTS)
PAIRS = (
    survem.MarshallOlkinWeibull,
    survem.FreundWeibull,
    survem.BlockBasuWeibull,
    survem.ProschanSulloWeibull,
)


class Table(NamedTuple):
    """A table on one time scale, the covariates to try, and the models that suit it."""

    name: str
    time: str
    terms: str | None = None
    keywords: dict = {}  # noqa: RUF012
    models: tuple = FAMILIES
    frame: pd.DataFrame | None = None


STATUS = {"status": "status"}
EYES = {"status": ("status_treated", "status_untreated")}
ON_AGE = STATUS | {"entry": "age"}
HEART = STATUS | {"entry": "start"}
HEART_ON_AGE = STATUS | {"entry": "age + start/365.25"}
BY_UNIT, BY_CLUSTER = {"unit_id": "patient"}, {"frailty": "patient"}
CAUSES = (survem.CompetingRisks,)
TABLES = [
    Table("aarset", "time"),
    Table("aarset", "time", None, {"width": 3}, (survem.PerturbedWeibull, survem.PerturbedGamma)),
    Table("wang", "time"),
    Table("wang", "time", models=(survem.DiscreteWeibull,)),
    Table("wood_dryness", "value", None, {"width": 0}, (survem.InstantaneousWeibull,)),
    Table("alloy", "kilocycles", None, STATUS),
    Table("alloy", "kilocycles", None, STATUS | {"threshold": True}, ONE_COMPONENT[1:5]),
    Table("capacitor", "hours", "temp_c + voltage", STATUS),
    Table("ic_lfp", "hours", None, STATUS | {"freq_weights": "count"}),
    Table("turbine_wheel", "lower", None, {"upper": "upper", "freq_weights": "count"}),
    Table(
        "channing", "exit", "sex", STATUS | {"entry": "entry"}, (*FAMILIES, survem.DiscreteWeibull)
    ),
    Table("channing", "I(exit - entry)", "sex", STATUS),
    Table("gbsg", "days", "hormone + nodes", STATUS, (*FAMILIES, survem.DiscreteWeibull)),
    Table("gbsg", "I(age + days/365.25)", "hormone + nodes", ON_AGE),
    Table("mgus", "months", "age + sex", STATUS),
    Table("mgus", "I(age + months/12)", "sex", ON_AGE),
    Table("mgus", "months", "sex", STATUS | {"cause": "cause"}, CAUSES),
    Table("mgus", "I(age + months/12)", "sex", ON_AGE | {"cause": "cause"}, CAUSES),
    Table("pbc", "days", "age + np.log(bilirubin)", STATUS),
    Table("pbc", "I(age + days/365.25)", "sex + np.log(bilirubin)", ON_AGE),
    Table("heart", "stop", "transplant", HEART),
    Table("heart", "I(age + stop/365.25)", "transplant", HEART_ON_AGE),
    Table("heart", "stop", "transplant", HEART | BY_UNIT, ONE_COMPONENT),
    Table("heart", "I(age + stop/365.25)", "transplant", HEART_ON_AGE | BY_UNIT, ONE_COMPONENT),
    Table("kidney", "days", "age + sex", STATUS),
    Table("kidney", "I(age + days/365.25)", "sex", ON_AGE),
    Table("kidney", "days", "age + sex", STATUS | BY_CLUSTER, ONE_COMPONENT),
    Table("retinopathy", "time_treated", "diabetes_type", {"status": "status_treated"}),
    Table("retinopathy", "time_untreated", "diabetes_type", {"status": "status_untreated"}),
    Table("retinopathy", "time_treated + time_untreated", "diabetes_type", EYES, PAIRS),
    Table("uefa_goals", "kick_goal + home_goal", models=PAIRS),
]


def models_of(table):
    """Yield a description and a model, without and with the covariates."""
    frame = survem.datasets.load(table.name) if table.frame is None else table.frame
    for cls, terms in itertools.product(table.models, filter(None, ("1", table.terms))):
        formula = f"{table.time} ~ {terms}"
        label = f"{table.name}: {cls.__name__}({formula}) {' '.join(table.keywords)}"
        yield label, cls, (formula, frame)


def verdict(model):
    """Compare the two methods on one model, and name the complete data of EM."""
    try:
        newton = model.fit()
    except survem.NoMaximumError:
        return "Newton-Raphson finds no maximum"
    em = model.fit("em")
    if not (em.mle_retvals["converged"] and abs(em.llf - newton.llf) < 1e-5):
        return "MISS: EM does not reach the maximum"
    if em.cov_type != "louis":
        return "MISS: Louis' formula gives way to the Hessian"
    regular = np.isfinite(newton.bse)
    if not np.allclose(em.bse[regular], newton.bse[regular], rtol=1e-3, atol=0):
        return "MISS: the standard errors differ"
    if em.information.fraction_missing == 0:
        return "They agree; nothing is imputed, so EM is one M-step"
    return f'They agree; latent="{em.information.latent}"'


def verdicts(tables):
    """Yield the description and the verdict of each fit."""
    for table in tables:
        for label, cls, arguments in models_of(table):
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                try:
                    model = cls.from_formula(*arguments, **table.keywords)
                except survem.DataError:
                    continue
                found = verdict(model)
            yield label, found


def report(tables):
    counts = collections.Counter()
    for label, found in verdicts(tables):
        counts[found] += 1
        if found.startswith("MISS"):
            print(f"<!-- {found}: {label} -->")
    print("| Outcome | Fits |\n|---|---|")
    for found, count in [*counts.most_common(), ("All", counts.total())]:
        print(f"| {found} | {count} |")


if __name__ == "__main__":
    report(TABLES)
