"""Bedar's study: the three rates by EM and by direct maximisation, with the shape known."""

from reporting import arguments, print_header, print_row
from scipy import stats

import survem

SETTINGS = {2: (0.08, 0.10, 0.03), 3: (0.10, 0.12, 0.04)}

if __name__ == "__main__":
    given = arguments(__doc__, 1000)
    print_header(
        "Shape",
        "True rates",
        "n",
        "Means by EM",
        "Variances",
        "Largest gap to direct",
        "Iterations, EM and direct",
        "Boundary",
    )
    for shape, rates in SETTINGS.items():
        design = survem.Design(stats.weibull_min(shape, scale=0.03 ** (-1 / shape)))
        study = survem.monte_carlo(
            survem.MarshallOlkinWeibull,
            rates,
            [50, 75, 100],
            given.nrep,
            ["em", "newton"],
            design,
            rng=0,
            n_jobs=given.jobs,
            latent="lifetimes",
            fixed={"shape": shape},
        )
        for size in (50, 75, 100):
            em, direct = (study.table.xs(size).xs(method) for method in ("em", "newton"))
            estimates = study.estimates.xs(size)
            print_row(
                shape,
                ", ".join(map(str, rates)),
                size,
                ", ".join(f"{mean:.4f}" for mean in em["mean"]),
                ", ".join(f"{sd**2:.1e}" for sd in em["sd"]),
                f"{(estimates.xs('em') - estimates.xs('newton')).abs().max(axis=None):.0e}",
                f"{em['iterations'].iloc[0]:.1f}, {direct['iterations'].iloc[0]:.1f}",
                em["n_boundary"].iloc[0],
            )
