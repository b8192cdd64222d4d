"""Race EM and Newton-Raphson, plain and improved, from dispersed starts on each paper's model."""

import numpy as np
from reporting import arguments, percent, print_header, print_row
from scipy import stats

import survem
from survem.datasets import load

METHODS = {
    "Plain EM": {"method": "em", "accelerate": False, "maxiter": 2000},
    "EM": {"method": "em"},
    "Plain Newton": {"method": "newton", "safeguard": False},
    "Newton": {"method": "newton"},
}


def models():
    yield "Perturbed Weibull, Aarset", survem.PerturbedWeibull(load("aarset")["time"], width=3)

    wood = load("wood_dryness")["value"].to_numpy(copy=True)
    wood[:28] = 0.135 * np.arange(1, 29) / 28
    yield "Instantaneous, wood", survem.InstantaneousWeibull(wood, width=0.135)

    time = load("aarset")["time"]
    yield (
        "Extension, Aarset stopped at 80",
        survem.WeibullExtension(time.clip(upper=80), status=time < 80),
    )

    design = survem.Design(censoring=stats.geom(0.06), entry=stats.poisson(2))
    seen = survem.DiscreteWeibull.rvs({"scale": 6, "shape": 1.3}, 200, design, rng=0)
    known = {"design": design, "n_unseen": 200 - len(seen)}
    yield (
        "Discrete, He's design",
        survem.DiscreteWeibull.from_formula(
            "time ~ 1", seen, status="status", entry="entry", **known
        ),
    )

    yield (
        "Marshall-Olkin, retinopathy",
        survem.MarshallOlkinWeibull.from_formula(
            "time_treated + time_untreated ~ 1",
            load("retinopathy"),
            status=("status_treated", "status_untreated"),
        ),
    )


if __name__ == "__main__":
    given = arguments(__doc__, 100)
    print_header("Model and data", "Method", "Reached the best", "Iterations", "Evaluations", "ms")
    for name, model in models():
        race = model.compare_methods(METHODS, starts=given.nrep, rng=0, n_jobs=given.jobs)
        for method, row in race.table.iterrows():
            costs = row["iterations"], row["evaluations"], 1e3 * row["seconds"]
            print_row(
                name, method, percent(row["reached_best"]), *(f"{cost:.0f}" for cost in costs)
            )
            name = ""
