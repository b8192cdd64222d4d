"""The stage that adds background mortality to a law, and the check of its units."""

from collections.abc import Iterator, Mapping
from typing import Any

from scipy import special

from survem import _advice
from survem._data.life_table import LifeTable
from survem._data.links import LINKS
from survem._errors import DataError, warn
from survem._estimators.estimate import Estimate
from survem._inference.diagnostics import OwnDiagnostics, too_few_failures
from survem._inference.prediction.curves import Jumps
from survem._likelihood.background import EXPECTED_DEATHS, RATE_BY_TIME, BackgroundLaw
from survem._likelihood.components import failures_by_component
from survem._likelihood.diagnostic import Diagnostic
from survem._likelihood.law import Law, TimeScale
from survem._likelihood.likelihood import Likelihood
from survem._likelihood.model_frame import ModelFrame

# The ratios of expected to observed deaths that get a warning, and a refusal. People age, so the
# rate at a row's exit overstates the rate over its whole time at risk.
_RATIOS = {EXPECTED_DEATHS: (1.25, 5.0), RATE_BY_TIME: (3.0, 8.0)}
_UNLIKELY, _IMPOSSIBLE = 1e-3, 1e-6
# A heuristic: with more, the search seldom misses a cure model's highest maximum in simulations.
_FEW_EXCESS_DEATHS = 30


class _ReportedBackgroundLaw(BackgroundLaw, OwnDiagnostics, Jumps):
    """Adds the warnings of a fit, and the jumps that its plots show."""

    def diagnostics(self, likelihood: Likelihood, estimate: Estimate) -> Iterator[Diagnostic]:
        if isinstance(self.excess, OwnDiagnostics):
            found = list(self.excess.diagnostics(likelihood, estimate))
        else:
            found = list(too_few_failures(self, likelihood, estimate))
        yield from found
        if found or not self.excess.components or likelihood.layout.size < 2:
            return
        background, excess = likelihood.summed(failures_by_component, estimate.theta)
        if excess < _FEW_EXCESS_DEATHS and background >= 1:
            yield Diagnostic(
                f"The excess component has only {excess:.1f} deaths. With so few, a cure model "
                "with background= often has several local maxima, and this fit may not be the "
                "highest. Try other start_params, or a model without a cure fraction."
            )

    def jumps(self, values: Mapping[str, float]) -> list[float]:
        return self.excess.jumps(values) if isinstance(self.excess, Jumps) else []


def with_background(law: Law, options: Mapping[str, Any]) -> Law:
    """Return the law with any background mortality added."""
    if (given := options.get("background")) is None:
        return law
    if law.thresholds or set(LINKS) & set(options):
        raise DataError("background= cannot be combined with threshold=, unit_id= or frailty=.")
    if [each.label for each in law.constituents] != [""] or law.time_scale != TimeScale():
        raise DataError(_advice.BACKGROUND)
    return _ReportedBackgroundLaw(law, given if isinstance(given, LifeTable) else None)


def check_expected_deaths(frame: ModelFrame) -> None:
    """Warn of a background that alone would cause more deaths than there are, or refuse it."""
    if (given := frame.options.get("background")) is None:
        return
    name = EXPECTED_DEATHS if isinstance(given, LifeTable) else RATE_BY_TIME
    expected, observed = frame.counts.counts[name], frame.counts.failures
    chance, (doubtful, absurd) = special.pdtr(observed, expected), _RATIOS[name]
    if chance > _UNLIKELY or expected < doubtful * observed:
        return
    units = (
        f"units_per_year={given.units_per_year:g} must be the number of time units in a year (12 "
        "for months), the rates must be per person-year, and the ages in years"
        if isinstance(given, LifeTable)
        else "each rate must be per person and per unit of the times (for months, divide a yearly "
        "rate by 12)"
    )
    message = (
        f"The background rates alone give an expected count of about {expected:,.0f} deaths, but "
        f"only {observed:,.0f} were observed. Check the units: {units}."
    )
    if chance < _IMPOSSIBLE and expected > absurd * observed:
        raise DataError(message)
    warn(
        f"{message} If the units are right, these people are healthier than the background, which "
        "an excess hazard cannot describe."
    )
