"""The log-logistic model."""

from survem._api.model import LifetimeModel
from survem._families.loglogistic import LogLogisticFamily


class LogLogistic(LifetimeModel):
    """The log-logistic model, S(t) = 1 / (1 + (t / scale) ^ shape).

    The arguments are those of :class:`LifetimeModel`.

    Examples
    --------
    >>> time = survem.datasets.load("wang")["time"]
    >>> survem.LogLogistic(time).fit().params.round(2).to_dict()
    {'scale': 122.22, 'shape': 1.42}
    """

    __module__ = "survem"
    family = LogLogisticFamily()
