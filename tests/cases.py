"""Every model with true parameters, and every way of observing a sample from it."""

from dataclasses import dataclass, field

import flexible_curves
import numpy as np
import pandas as pd
from scipy import stats

import survem

SCHEMES = ("complete", "right", "left", "interval", "entry", "right_truncation", "everything")
ROW_COLUMNS = ("status", "upper", "entry", "right_truncation", "freq_weights", "cause")


@dataclass(frozen=True)
class Case:
    """``unit`` is a typical lifetime, which sets the size of the censoring times and windows."""

    name: str
    cls: type
    params: dict
    options: dict = field(default_factory=dict)
    unit: float = 1.0
    #: The density, cdf and survival, written without survem. By default those in ``oracle``.
    curves: object = None

    def __repr__(self):
        return self.name

    @property
    def paired(self):
        return "rate1" in self.params and not self.flexible

    @property
    def flexible(self):
        """Whether the main formula acts on a transform of the survival function, not on time."""
        return self.cls in (survem.RoystonParmar, survem.PiecewiseExponential)

    @property
    def discrete(self):
        return self.cls is survem.DiscreteWeibull

    @property
    def components(self):
        """A value of ``component=`` of each kind, beside the default."""
        if self.paired:
            return (2, "last")
        return ("a", "b") if self.cls is survem.CompetingRisks else ()

    @property
    def quasi(self):
        return hasattr(self.cls, "family") and "scale" in self.params and not self.options

    @property
    def with_formulas(self):
        """The parameters beside the main one that may have covariates."""
        refused = ("scale", "gamma0", "width", "threshold", "shape" * (self.cls is survem.Gompertz))
        return [name for name in self.params if name not in refused]

    def slopes(self, term):
        """The names of a term's coefficients in the main formula."""
        return [f"a_{term}", f"b_{term}"] if self.cls is survem.CompetingRisks else [term]

    @property
    def schemes(self):
        if self.paired:
            return SCHEMES[:2]
        # Cured units are always censored, and never pass a right truncation.
        excluded = ("complete", "right_truncation") if "cure" in self.params else ()
        return tuple(scheme for scheme in SCHEMES if scheme not in excluded)

    def design(self, scheme):
        censored = scheme in ("right", "entry", "everything") or "cure" in self.params
        return survem.Design(
            censoring=stats.uniform(0.3 * self.unit, 4 * self.unit) if censored else None,
            entry=stats.uniform(0, 0.5 * self.unit) if scheme == "entry" else None,
            right_truncation=stats.uniform(self.unit, 4 * self.unit)
            if scheme == "right_truncation"
            else None,
        )

    def frame(self, scheme, size=150, seed=1):
        """Draw a sample, with columns named as the keywords are."""
        rng = np.random.default_rng(seed)
        frame = self.cls.rvs(self.params, size, self.design(scheme), rng, **self.options)
        if self.paired:
            return frame
        if scheme == "entry":
            # Some units are observed from new, or early failures would hardly be seen.
            fresh = self.cls.rvs(self.params, size // 2, self.design("right"), rng, **self.options)
            frame = pd.concat([frame[: size - len(fresh)], fresh], ignore_index=True)
        if scheme == "everything":
            frame = self._windows(frame, rng)
        return (
            self._inspected(frame, scheme, rng)
            if scheme in ("left", "interval", "everything")
            else frame
        )

    def _whole(self, times):
        return np.ceil(times) if self.discrete else times

    def _windows(self, frame, rng):
        size, uncensored = (
            len(frame),
            self.cls.rvs(
                self.params, len(frame), self.design("right_truncation"), rng, **self.options
            ),
        )
        uncensored = uncensored[uncensored["status"] == 1][: size // 4]
        frame = pd.concat([frame[len(uncensored) :], uncensored], ignore_index=True)
        frame["entry"] = self._whole(
            rng.uniform(0, 0.5 * self.unit, size) * (rng.random(size) < 0.4)
        )
        frame["freq_weights"] = rng.integers(1, 4, size)
        return frame[(frame["time"] > frame["entry"]) | (frame["entry"] == 0)].reset_index(
            drop=True
        )

    def _inspected(self, frame, scheme, rng):
        time, failed = frame["time"].to_numpy(float), frame["status"].to_numpy() == 1
        gap = self._whole(rng.uniform(0.1, 0.5, len(frame)) * self.unit)
        upper = np.maximum(np.ceil(time / gap), 1) * gap
        coarse = failed & (time <= gap if scheme == "left" else rng.random(len(frame)) < 0.6)
        return frame.drop(columns="status").assign(
            time=np.where(coarse, np.maximum(upper - gap, 0.0), time),
            upper=np.where(coarse, upper, np.where(failed, time, np.inf)),
        )

    def model(self, frame, terms="1", **keywords):
        if self.paired:
            rows = {"status": ("status1", "status2")} | {
                name: name for name in frame if name == "freq_weights"
            }
        else:
            rows = {name: name for name in ROW_COLUMNS if name in frame}
        formula = f"{'time1 + time2' if self.paired else 'time'} ~ {terms}"
        return self.cls.from_formula(formula, frame, **(rows | self.options | keywords))


_EARLY = {"p": 0.25, "scale": 1.2, "shape": 2.2}
_MIXTURE = {"weight1": 0.4, "scale1": 0.4, "shape1": 2.5, "scale2": 1.6, "shape2": 5.0}
_CAUSES = {"a_scale": 1.6, "a_shape": 1.1, "b_scale": 1.1, "b_sigma": 0.5}
_AFTER = {"rate1_after": 1.8, "rate2_after": 0.9, "shape": 1.5}
CASES = {
    case.name: case
    for case in (
        Case("Weibull", survem.Weibull, {"scale": 1.0, "shape": 1.7}),
        Case("WeibullExtension", survem.WeibullExtension, {"scale": 0.5, "shape": 0.7, "eta": 0.2}),
        Case("Exponential", survem.Exponential, {"scale": 1.0}),
        Case("Gamma", survem.Gamma, {"scale": 0.4, "shape": 2.5}),
        Case("LogNormal", survem.LogNormal, {"scale": 0.8, "sigma": 0.6}),
        Case("LogLogistic", survem.LogLogistic, {"scale": 0.8, "shape": 3.0}),
        Case("PerturbedWeibull", survem.PerturbedWeibull, _EARLY, {"width": 0.3}),
        Case(
            "PerturbedGamma",
            survem.PerturbedGamma,
            {"p": 0.25, "scale": 0.3, "shape": 4.0},
            {"width": 0.3},
        ),
        Case("PointMass", survem.InstantaneousWeibull, _EARLY, {"width": 0}),
        Case("LateStart", survem.InstantaneousWeibull, _EARLY, {"width": 0.2, "start": 0.1}),
        Case("FreeWidth", survem.InstantaneousWeibull, _EARLY | {"width": 0.1}),
        Case("DiscreteWeibull", survem.DiscreteWeibull, {"scale": 8.0, "shape": 1.4}, unit=8.0),
        Case(
            "MarshallOlkin",
            survem.MarshallOlkinWeibull,
            {"rate1": 0.5, "rate2": 0.7, "rate12": 0.4, "shape": 1.5},
        ),
        Case("WeibullCure", survem.WeibullCure, {"cure": 0.3, "scale": 0.8, "shape": 1.8}),
        Case("WeibullMixture", survem.WeibullMixture, _MIXTURE),
        Case("GeneralizedGamma", survem.GeneralizedGamma, {"scale": 0.8, "sigma": 0.5, "q": -0.5}),
        Case("Gompertz", survem.Gompertz, {"rate": 0.4, "shape": 1.2}),
        Case(
            "Spline",
            survem.RoystonParmar,
            {"gamma0": 1.0, "gamma1": 2.0, "gamma2": 0.1},
            {"knots": [0.125, 0.75, 3.0]},
            curves=flexible_curves.spline,
        ),
        Case(
            "Piecewise",
            survem.PiecewiseExponential,
            {"rate1": 0.7, "rate2": 1.6, "rate3": 1.0},
            {"breaks": [0.375, 1.0]},
            curves=flexible_curves.piecewise,
        ),
        Case(
            "Threshold",
            survem.Weibull,
            {"scale": 0.8, "shape": 2.4, "threshold": 0.25},
            {"threshold": True},
        ),
        Case(
            "LogNormalCure",
            survem.Cure,
            {"cure": 0.3, "scale": 0.7, "sigma": 0.5},
            {"family": survem.LogNormal},
        ),
        Case(
            "PromotionCure",
            survem.Cure,
            {"cure": 0.3, "scale": 0.9, "shape": 1.8},
            {"mixture": False},
        ),
        Case(
            "UnlikeMixture",
            survem.Mixture,
            {"weight1": 0.6, "scale1": 1.6, "shape1": 6.0, "scale2": 0.4, "sigma2": 0.4},
            {"families": [survem.Weibull, survem.LogNormal]},
        ),
        Case(
            "Causes",
            survem.CompetingRisks,
            _CAUSES,
            {"families": {"b": survem.LogNormal}, "masked": 0.3},
        ),
        Case("Freund", survem.FreundWeibull, {"rate1": 0.5, "rate2": 0.7, **_AFTER}),
        Case(
            "BlockBasu",
            survem.BlockBasuWeibull,
            {"rate1": 0.3, "rate2": 0.4, "rate12": 0.7, "shape": 1.5},
        ),
        Case(
            "ProschanSullo",
            survem.ProschanSulloWeibull,
            {"rate1": 0.5, "rate2": 0.7, "rate12": 0.4, **_AFTER},
        ),
    )
}
EVERY_CASE_AND_SCHEME = [(case, scheme) for case in CASES.values() for scheme in case.schemes]
