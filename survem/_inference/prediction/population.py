"""The hazard, cumulative hazard and quantiles of one unit drawn at random from some rows.

Its survival function is the weighted mean of the rows' survival functions. Most of its features
are therefore the weighted means of the rows' features. The ones here are not, because the units
with the highest hazards fail first and leave the others behind. Means are taken in logs, so that
they keep their digits where survival is near 0 or near 1.
"""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from survem._errors import DataError
from survem._families.lifetime import Lifetime
from survem._inference.prediction.prediction import NewRows, Question
from survem._inference.prediction.predictor import Predictor
from survem._inference.prediction.quantities import QUANTILES, QUANTITIES, cumhazard
from survem._numerics.roots import first_reaching
from survem._numerics.special import log_one_minus_exp
from survem._progress import note_pass
from survem._types import Array, Predictors

#: The quantities of a population that are not the mean of the rows' values.
NOT_MEANS = ("hazard", "cumhazard", "median", "quantile", "mtbf")
_VALUES_AT_ONCE, _FEW_ROWS = 16_384, 16

#: The log of a factor, given the lifetimes of some rows, the times, and the rows' ages.
LogFactor = Callable[[Lifetime, Array, Array], Array]
#: Values, and their gradients by theta along a last axis.
Linearised = tuple[Array, Array]


def with_shared_times(question: Question) -> Question:
    """Return the question with one line of times or probabilities, as a population needs."""
    if np.any(np.nanmax(question.at, axis=0, initial=0.0) > question.at):
        raise differs_by_row(question.name)
    return question if np.isnan(question.at).any() else question._replace(at=question.at[:1])


def differs_by_row(name: str) -> DataError:
    """Return the error for a time or a probability that each row has of its own."""
    keyword = "prob" if name == "prob" else "times"
    return DataError(
        f'average="population" describes one distribution, so {keyword} cannot differ from row '
        f"to row. Give {keyword} as a number or a list."
    )


class Population:
    """S(t) = sum of w_i S_i(t) / S_i(age_i), for weights w that add up to 1.

    The methods take a line of times, of shape (k,), and return values of that shape.
    """

    _has_few_rows = False

    def __init__(self, predictor: Predictor, rows: NewRows, question: Question) -> None:
        self._law, self._size = predictor.data.law, predictor.data.layout.size
        self._prediction, self._question = predictor.predict(rows, question), question
        self._weights = self._prediction.weights()
        self._has_few_rows = len(self._weights) <= _FEW_ROWS
        self._blocks = list(
            self._prediction.blocks(max(_VALUES_AT_ONCE // max(question.at.shape[1], 1), 1))
        )
        # In whole cycles, a quantile is that of the continuous lifetime, rounded up.
        self._smooth = question.which in QUANTILES
        ages = np.broadcast_to(question.age, (len(self._weights), 1))
        self._ages = self._law.time_scale.floor(ages) if self._smooth else ages
        self.youngest = float(self._ages[self._weights > 0].min())
        _, component, parameters = self._blocks[0]
        #: The times that have a probability of their own, infinity among them.
        self.masses = self._law.lifetime(parameters.values, component).masses

    def log_mean(self, factors: Sequence[LogFactor], times: Array, order: int) -> Linearised:
        """Return log(sum(w_i f_i)), where f_i is a product of factors, and its gradient.

        The gradient, of shape (k, p), is sum(w_i f_i grad log f_i) / sum(w_i f_i). With order 0 it
        is left at 0.
        """
        total, gradient = np.full(len(times), -np.inf), np.zeros((len(times), self._size))
        for part, component, parameters in self._blocks:
            note_pass()

            def at(factor: LogFactor, params: Predictors) -> Array:
                lifetime = self._law.lifetime(params, component)  # noqa: B023
                lifetime = lifetime.continuous if self._smooth else lifetime
                return factor(lifetime, times[None, :], self._ages[part])  # noqa: B023

            functions, weights = [partial(at, x) for x in factors], self._weights[part, None]
            logs = sum((function(parameters.values) for function in functions), np.log(weights))
            logs = np.where(weights > 0, logs, -np.inf)
            before, total = total, np.logaddexp(total, np.logaddexp.reduce(logs, axis=0))
            if order:
                gradients = sum(
                    parameters.gradients(function, logs.shape) for function in functions
                )
                parts = np.exp(logs - total)[..., None]
                gradient = gradient * np.nan_to_num(np.exp(before - total))[:, None]
                gradient += np.where(parts > 0, parts * gradients, 0.0).sum(axis=0)
        return total, gradient

    def cumhazard(self, times: Array, order: int = 1) -> Linearised:
        """Return -log S, which early on comes from the mean of the small chances of failing."""
        failed, by_cdf = self.log_mean([log_cdf], times, order)
        value, gradient = -log_one_minus_exp(failed), by_cdf / np.expm1(-failed)[:, None]
        if np.any(late := failed > -1):
            survived, by_sf = self.log_mean([log_sf], times[late], order)
            value[late], gradient[late] = -survived, -by_sf
        return value + 0.0, gradient

    def hazard(self, times: Array, order: int = 1) -> Linearised:
        """Return sum(w_i S_i h_i) / sum(w_i S_i): the mean hazard of the units still at risk."""
        level = self.log_mean([log_at_risk], times, 0)[0]

        def at_risk(lifetime: Lifetime, time: Array, age: Array) -> Array:
            # Far in the tail, log S would swamp the log hazard that is added to it.
            return log_at_risk(lifetime, time, age) - level

        (above, by_above), (below, by_below) = (
            self.log_mean(factors, times, order)
            for factors in ([at_risk, QUANTITIES["hazard"].link_scale], [at_risk])
        )
        value = np.exp(above - below)
        return value, value[:, None] * (by_above - by_below)

    def quantile(self, probs: Array, order: int = 1) -> Linearised:
        """Solve H(t) = -log(1 - p). By implicit differentiation, the gradient is -grad H / h."""
        times = self.first_time(probs, lambda time: self.cumhazard(time, 0)[0])
        gradient = np.zeros((len(probs), self._size))
        moves = (times > 0) & ~np.isin(times, [*self.masses, np.inf])
        if order and moves.any():
            hazards = self.hazard(times[moves], 0)[0][:, None]
            gradient[moves] = -self.cumhazard(times[moves])[1] / hazards
        for column in np.flatnonzero((probs == 0) | (probs == 1)).tolist():
            times[column], gradient[column] = self.end_of_range(column, probs[column], order)
        return times, gradient

    def _of_recurrent_events(self, order: int) -> Linearised:
        """Return the mean count or rate, since events remove no units. The MTBF is 1 / rate."""
        which = self._question.which
        averaged, power = ("hazard", -1) if which == "mtbf" else (which, 1)
        log_mean, gradient = self.log_mean([QUANTITIES[averaged].link_scale], self.asked, order)
        value = np.exp(power * log_mean)
        return value, power * value[:, None] * gradient

    def end_of_range(self, column: int, prob: float, order: int) -> Linearised:
        """Return the quantile of 0 or 1, which is that of the earliest or of the latest row."""
        (used,), rows = self._weights.nonzero(), self._prediction
        ends = rows.predicted.reshape(len(self._weights), -1)[used, column]
        row = (np.argmax if prob else np.argmin)(ends)
        return ends[row], rows.linearised(False)[1][used[row], column] if order else np.zeros(())

    def first_time(self, probs: Array, cumhazard_at: Callable[[Array], Array]) -> Array:
        """Return the first times at which a cumulative hazard reaches -log(1 - p)."""

        def at_stack(times: Array) -> Array:
            times = times + np.zeros(probs.shape)
            return cumhazard_at(times.ravel()).reshape(times.shape)

        times = first_reaching(at_stack, -np.log1p(-probs), self._has_few_rows)
        for mass in self.masses:
            times = np.where(np.isclose(times, mass, rtol=1e-13, atol=0), mass, times)
        return times

    def rounded_up(self, times: Array) -> Array:
        """Return the first times, from these on, at which a unit can fail."""
        floor = self._law.time_scale.floor
        return np.where(floor(times) >= times * (1 - 4e-15), floor(times), -floor(-times))

    @property
    def asked(self) -> Array:
        """The times or the probabilities of the question."""
        return np.array([0.5]) if self._question.which == "median" else self._question.at[0]

    def answer(self, order: int = 1) -> Linearised:
        """Answer the question. With order 0 the gradients are left at 0."""
        if self._smooth:
            times, gradients = self.quantile(self.asked, order)
            return self.rounded_up(times), gradients
        if self._law.recurrent:
            return self._of_recurrent_events(order)
        function = self.hazard if self._question.which == "hazard" else self.cumhazard
        return function(self.asked, order)


def log_sf(lifetime: Lifetime, time: Array, age: Array) -> Array:
    """Return log P(T > time | T > age)."""
    return -cumhazard(lifetime, time, age)


def log_cdf(lifetime: Lifetime, time: Array, age: Array) -> Array:
    """Return log P(T <= time | T > age)."""
    return log_one_minus_exp(log_sf(lifetime, time, age))


def log_at_risk(lifetime: Lifetime, time: Array, age: Array) -> Array:
    """Return log P(T >= time | T > age)."""
    return np.where(time > age, lifetime.log_sf_before(time) - lifetime.log_sf_on_entry(age), 0.0)
