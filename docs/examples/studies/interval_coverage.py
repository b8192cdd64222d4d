"""How often the 95% intervals cover at n = 200, under censoring and late entry."""

from reporting import arguments, percent, print_header, print_row
from scipy import stats

import survem

CENSORED = survem.Design(stats.uniform(0.3, 4))
LATE = survem.Design(stats.uniform(0.3, 4), stats.expon(scale=0.1))
CYCLES = survem.Design(stats.geom(0.06), stats.poisson(2))
EARLY = {"p": 0.25, "scale": 1.2, "shape": 2.2}
MIXTURE = {"weight1": 0.4, "scale1": 0.4, "shape1": 2.5, "scale2": 1.6, "shape2": 5}
SETTINGS = {
    "Weibull": (survem.Weibull, {"scale": 1, "shape": 1.7}, LATE, {}),
    "Exponential": (survem.Exponential, {"scale": 1}, LATE, {}),
    "Gamma": (survem.Gamma, {"scale": 0.4, "shape": 2.5}, LATE, {}),
    "LogNormal": (survem.LogNormal, {"scale": 0.8, "sigma": 0.6}, LATE, {}),
    "LogLogistic": (survem.LogLogistic, {"scale": 0.8, "shape": 3}, LATE, {}),
    "WeibullExtension": (
        survem.WeibullExtension,
        {"scale": 0.5, "shape": 0.7, "eta": 0.2},
        LATE,
        {},
    ),
    "PerturbedWeibull": (survem.PerturbedWeibull, EARLY, LATE, {"width": 0.3}),
    "PerturbedGamma": (
        survem.PerturbedGamma,
        {"p": 0.25, "scale": 0.3, "shape": 4},
        LATE,
        {"width": 0.3},
    ),
    "Instantaneous, width 0": (survem.InstantaneousWeibull, EARLY, CENSORED, {"width": 0}),
    "Instantaneous, free width": (survem.InstantaneousWeibull, EARLY | {"width": 0.2}, LATE, {}),
    "DiscreteWeibull": (survem.DiscreteWeibull, {"scale": 6, "shape": 1.3}, CYCLES, {}),
    "MarshallOlkinWeibull": (
        survem.MarshallOlkinWeibull,
        {"rate1": 0.5, "rate2": 0.7, "rate12": 0.4, "shape": 1.5},
        CENSORED,
        {},
    ),
    "WeibullCure": (survem.WeibullCure, {"cure": 0.3, "scale": 0.8, "shape": 1.8}, LATE, {}),
    "WeibullMixture": (survem.WeibullMixture, MIXTURE, LATE, {}),
}

if __name__ == "__main__":
    given = arguments(
        __doc__,
        2000,
        interval={"default": "link"},
        models={"nargs": "+", "default": list(SETTINGS)},
    )
    column = "coverage" if given.interval == "link" else f"coverage_{given.interval}"
    print_header("Model", "Coverage, %", "Boundary", "Failed")
    for name in given.models:
        model, params, design, options = SETTINGS[name]
        study = survem.monte_carlo(
            model,
            params,
            200,
            given.nrep,
            design=design,
            rng=0,
            n_jobs=given.jobs,
            intervals=given.interval,
            **options,
        )
        table = study.table.droplevel(["size", "method"])
        shares = [
            f"{parameter} " + (percent(share) if 0.93 <= share <= 0.97 else f"**{percent(share)}**")
            for parameter, share in table[column].items()
        ]
        print_row(name, ", ".join(shares), table["n_boundary"].iloc[0], table["n_failed"].iloc[0])
