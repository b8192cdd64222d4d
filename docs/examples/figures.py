"""Draw the manual's figures into the folder named on the command line."""

import sys
from itertools import cycle
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from PIL import Image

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

# Elshahat's Tables 1 and 2: scale, shape and rate, by likelihood and by quasi-likelihood.
PRINTED = {
    "aarset": {"MLE": (3.99, 0.3, 0.001), "MQLE": (3.501, 0.3, 0.0023)},
    "wang": {"MLE": (3.171, 0.016, 0.201), "MQLE": (3.75, 0.008, 0.238)},
}
figure, axes = plt.subplots(1, 2, figsize=(10, 4.2), layout="constrained")
for ax, (name, estimates) in zip(axes, PRINTED.items(), strict=True):
    model = survem.WeibullExtension(load(name)["time"])
    model.fit().plot_hazard(ax)
    times = ax.lines[0].get_xdata()
    quasi = model.fit("quasi").predict(which="hazard", times=times)
    ax.plot(times, np.ravel(quasi), "--", color="C1", label="quasi-likelihood")
    for style, (label, (scale, shape, rate)) in zip(("-", "--"), estimates.items(), strict=True):
        params = {"scale": scale, "shape": shape, "eta": scale * rate}
        hazard = model.predict(params, which="hazard", times=times)
        ax.plot(times, np.ravel(hazard), style, color="0.4", label=f"printed {label}")
    ax.set(title=f"{name.capitalize()}'s devices", yscale="log", ylim=(3e-5, 2))
    ax.legend(ncols=2, fontsize="small", loc="upper center", frameon=False)
figure.savefig(folder / "extension_hazards.png", dpi=90)


def save_small(figure, name):
    """Save a line drawing with a palette, which makes the file a third of the size."""
    figure.set_dpi(90)
    figure.canvas.draw()
    image = Image.fromarray(np.asarray(figure.canvas.buffer_rgba())).convert("RGB")
    image.quantize(128, Image.Quantize.FASTOCTREE).save(folder / f"{name}.png", optimize=True)
    plt.close(figure)


def density_and_hazard(name, title, curves, tops, times=None, xlabel="time", **style):
    """Draw each curve, which is a model, its parameters and perhaps a component, by its label."""
    times = np.linspace(0.002, 3, 600) if times is None else times
    figure, axes = plt.subplots(1, 2, figsize=(8.4, 3.3), layout="constrained")
    for ax, which, top in zip(axes, ("density", "hazard"), tops, strict=True):
        for dashes, (label, curve) in zip(cycle(("-", "--", "-.", ":")), curves.items()):
            model, params, component = (*curve, None)[:3]
            values = model.predict(params, which=which, times=times, component=component)
            ax.plot(times, np.ravel(values), linestyle=dashes, label=label, **style)
        ax.set(xlabel=xlabel, ylabel=which, xlim=(0, times[-1]), ylim=(0, top))
        ax.spines[["top", "right"]].set_visible(False)
    legend = axes[0].get_legend_handles_labels()
    columns = 3 if len(curves) > 4 else 4
    figure.legend(*legend, title=title, loc="outside upper center", ncols=columns, frameon=False)
    save_small(figure, name)


# The curves are at given parameters, so these times serve only to build each model.
ANY = np.arange(1.0, 13.0)

model = survem.Weibull(ANY)
curves = {f"shape = {x}": (model, {"scale": 1, "shape": x}) for x in (0.5, 1, 3)}
density_and_hazard("weibull", "scale = 1", curves, (1.6, 4))

model = survem.WeibullExtension(ANY)
curves = {f"shape = {x}": (model, {"scale": 1, "shape": x, "eta": 0.1}) for x in (0.5, 0.6, 1)}
density_and_hazard(
    "extension", "scale = 1, eta = 0.1", curves, (0.5, 0.6), np.linspace(0.002, 10, 900)
)

model = survem.PerturbedWeibull(ANY, width=0.3)
curves = {f"p = {x}": (model, {"p": x, "scale": 1.5, "shape": 3}) for x in (0.3, 0.1)}
curves["Weibull alone"] = survem.Weibull(ANY), {"scale": 1.5, "shape": 3}
density_and_hazard("perturbed", "width = 0.3, scale = 1.5, shape = 3", curves, (1.2, 3))

curves = {
    f"start = {start}, width = {width}": (
        survem.InstantaneousWeibull(ANY, start=start, width=width),
        {"p": 0.2, "scale": 1.5, "shape": 2},
    )
    for start, width in ((0, 0.08), (0.3, 0.2))
}
density_and_hazard("instantaneous", "p = 0.2, scale = 1.5, shape = 2", curves, (3.5, 3.5))

model = survem.DiscreteWeibull(ANY)
curves = {f"shape = {x}": (model, {"scale": 5, "shape": x}) for x in (0.6, 1, 2.5)}
density_and_hazard(
    "discrete", "scale = 5", curves, (0.35, 1), ANY, "cycle", marker=".", clip_on=False
)

model = survem.WeibullCure(ANY)
curves = {f"cure = {x}": (model, {"cure": x, "scale": 1, "shape": 2}) for x in (0.02, 0.3, 0.7)}
density_and_hazard("cure", "scale = 1, shape = 2", curves, (0.9, 2.6))

model = survem.RoystonParmar(ANY, knots=[0.2, 0.6, 1.2, 2.5])
gammas = {
    "rising": (-0.7, 1.6, 0, 0),
    "peak": (0.9, 2.6, 0.3, 0.1),
    "bathtub": (-0.9, 0.6, 0.3, -0.8),
}
curves = {f"{shape}: {values}": (model, values) for shape, values in gammas.items()}
density_and_hazard("splines", "gamma0 to gamma3, knots 0.2, 0.6, 1.2, 2.5", curves, (1.2, 2.5))

model = survem.PiecewiseExponential(ANY, breaks=[0.5, 1, 2])
curves = {f"rates {x}": (model, x) for x in ((0.3, 1.2, 0.8, 0.4), (1.0, 0.3, 0.5, 1.5))}
density_and_hazard("piecewise", "breaks 0.5, 1, 2", curves, (1.2, 1.7))

model = survem.WeibullMixture(ANY, k=2)
components = {"scale1": 0.6, "shape1": 2, "scale2": 2, "shape2": 5}
curves = {f"weight1 = {x}": (model, {"weight1": x, **components}) for x in (0.2, 0.5, 0.8)}
density_and_hazard("mixture", "scales 0.6 and 2, shapes 2 and 5", curves, (1.25, 3))

model = survem.CompetingRisks(ANY, cause=["defect", "wear"] * 6)
params = {"defect_scale": 5, "defect_shape": 0.6, "wear_scale": 2, "wear_shape": 4}
curves = {f"{x} alone": (model, params, x) for x in ("defect", "wear")}
density_and_hazard(
    "causes",
    "defect: scale 5, shape 0.6; wear: scale 2, shape 4",
    {"both causes": (model, params), **curves},
    (0.9, 2),
)

model = survem.MarshallOlkinWeibull(np.column_stack([ANY, ANY[::-1]]))
params = {"rate1": 0.2, "rate2": 0.5, "rate12": 0.2, "shape": 2}
labels = {1: "member 1", 2: "member 2", "first": "first failure", "last": "last failure"}
density_and_hazard(
    "pairs",
    "rate1 = 0.2, rate2 = 0.5, rate12 = 0.2, shape = 2",
    {y: (model, params, x) for x, y in labels.items()},
    (0.9, 4),
)

families = {
    survem.Exponential: {"scale": 1},
    survem.Gamma: {"scale": 0.4, "shape": 3},
    survem.LogNormal: {"scale": 1, "sigma": 0.7},
    survem.LogLogistic: {"scale": 1, "shape": 4},
    survem.GeneralizedGamma: {"scale": 2, "sigma": 0.5, "q": 3},
    survem.Gompertz: {"rate": 0.15, "shape": 1.5},
}
curves = {family.__name__: (family(ANY), params) for family, params in families.items()}
density_and_hazard("families", "One example of each family", curves, (1.2, 3))
