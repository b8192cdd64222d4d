"""Draw the manual's figures into the folder named on the command line."""

import sys
from pathlib import Path

import matplotlib.pyplot as plt

import survem
from survem.datasets import load

folder = Path(sys.argv[1])
channing = survem.Weibull.from_formula(
    "exit ~ sex", load("channing"), status="status", entry="entry"
).fit()
figure, (left, right) = plt.subplots(1, 2, figsize=(10, 3.7), layout="constrained")
channing.plot_survival(left)
left.set(title="Channing House, with late entry", xlabel="age, months")
survem.WeibullExtension(load("aarset")["time"]).fit().plot_hazard(right)
right.set(title="Aarset's devices")
figure.savefig(folder / "overview.png", dpi=90)

chips = survem.WeibullCure.from_formula(
    "hours ~ 1", load("ic_lfp"), status="status", freq_weights="count"
)
chips.fit().plot_diagnostics().savefig(folder / "diagnostics.png", dpi=80)
