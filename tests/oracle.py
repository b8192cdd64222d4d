"""Every model's likelihood, written plainly and without survem.

Parameters may be arrays that broadcast against the rows.
"""

import math

import numpy as np
from scipy import special


def _weibull(t, scale, shape):
    power = (t / scale) ** shape
    return shape / t * power * np.exp(-power), -np.expm1(-power), np.exp(-power)


def _extension(t, scale, shape, eta):
    power = (t / scale) ** shape
    cumhazard = eta * np.expm1(power)
    return (
        eta * shape / t * power * np.exp(power - cumhazard),
        -np.expm1(-cumhazard),
        np.exp(-cumhazard),
    )


def _gamma(t, scale, shape):
    x = t / scale
    density = np.exp(special.xlogy(shape, x) - x - special.gammaln(shape)) / t
    return density, special.gammainc(shape, x), special.gammaincc(shape, x)


def _lognormal(t, scale, sigma):
    z = np.log(t / scale) / sigma
    return np.exp(-z * z / 2) / (t * sigma * np.sqrt(2 * np.pi)), special.ndtr(z), special.ndtr(-z)


def _loglogistic(t, scale, shape):
    cdf, sf = special.expit(shape * np.log(t / scale)), special.expit(-shape * np.log(t / scale))
    return shape / t * cdf * sf, cdf, sf


def _generalized_gamma(t, scale, sigma, q):
    k = q**-2.0
    density, cdf, sf = _gamma(k * (t / scale) ** (q / sigma), 1.0, k)
    density = density * k * (t / scale) ** (q / sigma) * np.abs(q) / (sigma * t)
    return density, np.where(q > 0, cdf, sf), np.where(q > 0, sf, cdf)


def _gompertz(t, rate, shape):
    # Those that never fail count as failing at infinity, which is where a survivor's interval ends.
    cumhazard = np.where(t == np.inf, np.inf, rate * np.expm1(shape * t) / shape)
    return rate * np.exp(shape * t - cumhazard), -np.expm1(-cumhazard), np.exp(-cumhazard)


def _shifted_weibull(t, scale, shape, threshold=0.0):
    density, cdf, sf = _weibull(np.maximum(t - threshold, 0.0), scale, shape)
    return np.where(t < threshold, 0.0, density), cdf, sf


def _mix(share, first, second):
    return tuple(
        share * a + (1 - share) * np.nan_to_num(b) for a, b in zip(first, second, strict=True)
    )


def _early(body):
    def curves(t, p, scale, shape, width, start=0.0):
        if np.all(width == 0):
            early = 1.0 * (t == start), 1.0 * (t >= start), 1.0 * (t < start)
        else:
            cdf = np.clip((t - start) / width, 0, 1)
            early = ((t >= start) & (t <= start + width)) / width, cdf, 1 - cdf
        return _mix(p, early, body(t, scale, shape))

    return curves


def _discrete(t, scale, shape):
    (_, cdf, sf), (_, cdf_before, sf_before) = (
        _weibull(k, scale, shape) for k in (np.floor(t), np.floor(t) - 1)
    )
    return np.where(cdf < 0.5, cdf - cdf_before, sf_before - sf), cdf, sf


def _cure(t, cure, family=None, mixture=True, **params):
    body = CURVES[family.__name__] if family else _weibull
    if not mixture:
        density, cdf, _ = body(t, **params)
        log_sf = np.where(t == np.inf, -np.inf, np.log(cure) * cdf)
        return -np.log(cure) * density * np.exp(log_sf), -np.expm1(log_sf), np.exp(log_sf)
    return _mix(cure, (0.0, 1.0 * np.isinf(t), 1.0 * np.isfinite(t)), body(t, **params))


def _mixture(t, weight1, families=None, **params):
    bodies = [CURVES[family.__name__] for family in families] if families else [_weibull] * 2
    first, second = (
        body(t, **{name[:-1]: value for name, value in params.items() if name[-1] == digit})
        for body, digit in zip(bodies, "12", strict=True)
    )
    return _mix(weight1, np.nan_to_num(np.broadcast_arrays(*first)), second)


def _by_cause(t, families=None, masked=None, **params):
    """Return each cause's own curves."""
    own = {}
    for name, value in params.items():
        cause, _, parameter = name.rpartition("_")
        own.setdefault(cause, {})[parameter] = value
    names = {cause: family.__name__ for cause, family in (families or {}).items()}
    return {cause: CURVES[names.get(cause, "Weibull")](t, **own[cause]) for cause in own}


def sub_densities(t, **params):
    """Return the density of failing at a time from each cause."""
    own = _by_cause(t, **params)
    return {
        cause: np.nan_to_num(own[cause][0])
        * math.prod(own[other][2] for other in own if other != cause)
        for cause in own
    }


def _earliest(t, **params):
    log_sf = sum(
        np.where(cdf < 0.5, np.log1p(-cdf), np.log(sf))
        for _, cdf, sf in _by_cause(t, **params).values()
    )
    return sum(sub_densities(t, **params).values()), -np.expm1(log_sf), np.exp(log_sf)


#: By class name: the density, the distribution function and the survival function.
CURVES = {
    "Weibull": _shifted_weibull,
    "WeibullExtension": _extension,
    "Exponential": lambda t, scale: _weibull(t, scale, 1.0),
    "Gamma": _gamma,
    "LogNormal": _lognormal,
    "LogLogistic": _loglogistic,
    "PerturbedWeibull": _early(_weibull),
    "PerturbedGamma": _early(_gamma),
    "InstantaneousWeibull": _early(_weibull),
    "DiscreteWeibull": _discrete,
    "WeibullCure": _cure,
    "WeibullMixture": _mixture,
    "GeneralizedGamma": _generalized_gamma,
    "Gompertz": _gompertz,
    "Cure": _cure,
    "Mixture": _mixture,
    "CompetingRisks": _earliest,
}


def curves(case, t, params):
    with np.errstate(all="ignore"):
        function = case.curves or CURVES[case.cls.__name__]
        return function(np.asarray(t, float), **{**case.options, **params})


def _pairs(x, y, dx, dy, rate1, rate2, rate12, shape):
    def hazard(t, failed, first, own):
        return np.where(failed, np.where(first, own, own + rate12) * shape * t ** (shape - 1), 1.0)

    apart = hazard(x, dx, x <= y, rate1) * hazard(y, dy, y <= x, rate2)
    factor = np.where(dx & dy & (x == y), rate12 * shape * x ** (shape - 1), apart)
    return np.log(factor) - rate1 * x**shape - rate2 * y**shape - rate12 * np.maximum(x, y) ** shape


def _shared_load(x, y, dx, dy, shape, rate1, rate2, rate12=0.0, rate1_after=None, rate2_after=None):
    if rate1_after is None:
        rate1_after, rate2_after, rise = (
            rate1 + rate12,
            rate2 + rate12,
            1 + rate12 / (rate1 + rate2),
        )
        rate1, rate2, rate12 = rate1 * rise, rate2 * rise, 0.0
    first, last, tied = np.minimum(x, y), np.maximum(x, y), dx & dy & (x == y)
    one_first = dx & (x <= y)
    rate, after = (
        np.where(tied, rate12, np.where(one_first, rate1, rate2)),
        np.where(one_first, rate2_after, rate1_after),
    )
    return (
        np.log(np.where(dx | dy, rate * shape * first ** (shape - 1), 1.0))
        + np.log(np.where(dx & dy & ~tied, after * shape * last ** (shape - 1), 1.0))
        - (rate1 + rate2 + rate12) * first**shape
        - after * (last**shape - first**shape)
    )


def _log_cause_shares(case, labels, lower, upper, params):
    """Return the log chance of each row's candidate causes, given its failure interval."""
    # The nodes come very near the lower end, since at a small shape much of the mass lies there.
    steps = (
        np.linspace(-5.5, 3.2, 88)[:, None, None] if np.any(lower < upper) else np.zeros((1, 1, 1))
    )
    share = special.expit(np.pi * np.sinh(steps))
    weights = np.cosh(steps) * share * special.expit(-np.pi * np.sinh(steps))
    nodes = lower + (upper - lower) * share
    by_cause = sub_densities(nodes, **(case.options | params))
    chances = {cause: (weights * each).sum(axis=0) for cause, each in by_cause.items()}
    own = sum(
        each * [cause in cell.split("|") for cell in labels] for cause, each in chances.items()
    )
    return np.log(own / sum(chances.values()))


def likelihood(case, frame):
    """Return the log-likelihood of a frame from ``Case.frame``, as a function of a mapping."""

    def column(name, default):
        return (
            frame[name].fillna(default).to_numpy(float)
            if name in frame
            else np.full(len(frame), default)
        )

    counts = column("freq_weights", 1.0)
    if case.paired:
        rows = (
            column("time1", 0),
            column("time2", 0),
            column("status1", 1) == 1,
            column("status2", 1) == 1,
        )
        terms = _pairs if case.name == "MarshallOlkin" else _shared_load
        return np.errstate(all="ignore")(lambda params: terms(*rows, **params) @ counts)
    time, entry, limit = (
        column("time", 0.0),
        column("entry", 0.0),
        column("right_truncation", np.inf),
    )
    upper = (
        column("upper", np.inf)
        if "upper" in frame
        else np.where(column("status", 1) == 1, time, np.inf)
    )
    ends = np.concatenate([time, np.maximum(time, entry), np.minimum(upper, limit), entry, limit])
    from_zero = np.tile([0, 1, 0, 1, 0], (len(time), 1)).T.ravel() * (ends == 0) == 1

    @np.errstate(all="ignore")
    def total(params):
        density, cdf, sf = curves(case, ends, params)
        cdf, sf = (
            np.where(from_zero, at_zero, x).reshape(*x.shape[:-1], 5, -1).swapaxes(0, -2)
            for x, at_zero in ((cdf, 0.0), (sf, 1.0))
        )

        def between(a, b):
            late = cdf[b] > 0.5
            chance = np.where(late, sf[a] - sf[b], cdf[b] - cdf[a])
            # A difference that has lost its digits must not pass for a high likelihood.
            return np.where(
                chance > np.maximum(1e-9 * np.where(late, sf[a], cdf[b]), 1e-290), chance, np.nan
            )

        return (
            np.log(
                np.where(time == upper, density[..., : len(time)], between(1, 2)) / between(3, 4)
            )
            @ counts
        )

    if "cause" not in frame:
        return total
    known = frame["cause"].notna().to_numpy()
    rows = frame["cause"][known], np.maximum(time, entry)[known], np.minimum(upper, limit)[known]

    @np.errstate(all="ignore")
    def with_causes(params):
        own = {
            k: v[..., : len(time)][..., known] if np.shape(v)[-1:] > (1,) else v
            for k, v in params.items()
        }
        unit = total(params)
        return unit + np.reshape(
            _log_cause_shares(case, *rows, own) @ counts[known], np.shape(unit)
        )

    return with_causes


def link_of(name):
    """Return a parameter's link and its inverse."""
    if name in ("p", "cure") or name.startswith("weight"):
        return special.logit, special.expit
    return (np.positive, np.positive) if name == "q" or "gamma" in name else (np.log, np.exp)


def natural(names, x):
    return {name: link_of(name)[1](x[..., i, None]) for i, name in enumerate(names)}


def linked(params):
    return np.array([link_of(name)[0](value) for name, value in params.items()])
