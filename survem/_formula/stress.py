"""The transformations of stress that formulas know."""

from typing import Any

import numpy as np

from survem._errors import DataError, warn

# One over Boltzmann's constant, in kelvin per electronvolt.
_KELVIN_PER_EV, _ZERO_CELSIUS = 11604.518, 273.15


def arrhenius(celsius: Any) -> Any:
    """Return 11604.518 / (celsius + 273.15), whose coefficient is the activation energy in eV.

    Formulas know it without an import.

    Parameters
    ----------
    celsius : array_like
        Temperatures in degrees Celsius. It warns if all are so high that they look like kelvin.

    Returns
    -------
    Series or ndarray
        1 / (k T), for the temperature T in kelvin and Boltzmann's constant k in eV per kelvin.

    Examples
    --------
    >>> print(round(survem.arrhenius(25), 2))
    38.92
    """
    kelvin = np.add(celsius, _ZERO_CELSIUS)
    values = np.asarray(kelvin, float)
    known = values[~np.isnan(values)]
    if np.any(known <= 0):
        raise DataError(
            f"arrhenius() got {known.min() - _ZERO_CELSIUS:g}, which is below absolute zero."
        )
    if known.size and known.min() >= 2 * _ZERO_CELSIUS:
        warn(
            "arrhenius() takes degrees Celsius, but no temperature is below "
            f"{known.min() - _ZERO_CELSIUS:g}, as if they were kelvin. If so, write arrhenius(x - "
            "273.15). If they are Celsius, write I(11604.518 / (x + 273.15)), which is the same "
            "term and does not warn."
        )
    return _KELVIN_PER_EV / kelvin


# Saved formulas find it by its public name.
arrhenius.__module__ = "survem"
