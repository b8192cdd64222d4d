"""He's study: coverage of three intervals for the discrete Weibull, with a known design."""

from reporting import arguments, percent, print_header, print_row
from scipy import stats

import survem

DESIGN = survem.Design(censoring=stats.geom(0.06), entry=stats.poisson(2))

if __name__ == "__main__":
    given = arguments(__doc__, 1000, resamples={"type": int, "default": 50})
    print_header(
        "Units", "Parameter", "Wald, Louis", "Wald, Newton", "Bootstrap normal", "survem's default"
    )
    for size in (50, 200):
        shared = {"design": DESIGN, "rng": 0, "n_jobs": given.jobs, "known_design": True}
        arguments_of_both = survem.DiscreteWeibull, {"scale": 6, "shape": 1.3}, size, given.nrep
        em = survem.monte_carlo(*arguments_of_both, "em", **shared).table
        newton = survem.monte_carlo(
            *arguments_of_both, intervals=["wald", "normal"], n_bootstrap=given.resamples, **shared
        ).table
        for i, name in enumerate(["scale", "shape"]):
            columns = (
                em["coverage_wald"],
                newton["coverage_wald"],
                newton["coverage_normal"],
                newton["coverage"],
            )
            print_row(size, name, *(percent(column.iloc[i]) for column in columns))
