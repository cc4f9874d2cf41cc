"""Simultaneous confidence bands for a Kaplan-Meier curve."""

import numpy as np
from scipy.special import ndtr

from survpipe.core.arrays import FloatArray, IntArray
from survpipe.core.result import ResultWarning
from survpipe.inference.wald import normal_point
from survpipe.nonparametric.curves.estimators import Curve
from survpipe.nonparametric.lifetimes import in_group
from survpipe.nonparametric.limits import probability_limits

# With fewer events behind it, or fewer survivors, an estimate's error is far from normal.
_ENOUGH = 10


def band_limits(curve: Curve, band: str, level: float, conf_type: str) -> tuple[FloatArray, FloatArray]:
    """The band at each time of the curve; NaN outside its range."""
    lower, upper = np.full((2, len(curve.estimate)), np.nan)
    inside = _covered(curve, band, conf_type)
    if not len(inside):
        return lower, upper
    survival, std_error, size = curve.estimate[inside], curve.std_error[inside], curve.risk.size
    # On this clock the standardised error of the curve is a Brownian motion.
    clock = size * (std_error / survival) ** 2
    if band == "hall-wellner":
        critical = hall_wellner_critical(clock[-1] / (1 + clock[-1]), level)
        std_error = survival * (1 + clock) / np.sqrt(size)
    else:
        critical = equal_precision_critical(clock[-1] / clock[0], level)
    lower[inside], upper[inside] = probability_limits(survival, std_error, critical, conf_type)
    return lower, upper


def _covered(curve: Curve, band: str, conf_type: str) -> IntArray:
    """The rows over which the band keeps its level.

    Hall and Wellner's widens at both ends, and can take nearly the whole curve. The equal-precision band
    does not, and from the first event to the last it would miss twice as often as it should. With late
    entry, Hall and Wellner's widens too little at the start, since it reckons with those yet to enter.
    """
    risk = curve.risk
    usable = curve.std_error > 0
    if band == "equal-precision" or risk.at_risk[0] < risk.size:
        usable &= np.cumsum(risk.events) >= min(_ENOUGH, np.sqrt(risk.events.sum()))
    if band == "equal-precision" or conf_type == "log":
        usable &= risk.at_risk - risk.events >= min(_ENOUGH, np.sqrt(risk.size))
    rows = np.flatnonzero(usable)
    return np.arange(rows[0], rows[-1] + 1) if len(rows) else rows


def no_band(lower: FloatArray, group: str | None) -> list[ResultWarning]:
    if not np.isnan(lower).all():
        return []
    message = (
        f"The curve{in_group(group)} has too few events or survivors for a band. Use its pointwise limits."
    )
    return [ResultWarning("few_events", message, group)]


def hall_wellner_critical(end: float, level: float) -> float:
    """The quantile of the largest absolute value of a Brownian bridge on [0, end]."""
    from scipy.optimize import brentq

    k = np.arange(-200, 201)

    def coverage(bound: float) -> float:
        # The method of images, with the bridge's value at `end` integrated out.
        centre, spread = 2 * k * bound * (1 - end), np.sqrt(end * (1 - end))
        within = ndtr((centre + bound) / spread) - ndtr((centre - bound) / spread)
        return float(np.sum((-1.0) ** k * np.exp(-2 * (k * bound) ** 2) * within))

    return brentq(lambda bound: coverage(bound) - level, 0.1 * np.sqrt(end), 10)


def equal_precision_critical(clock_ratio: float, level: float) -> float:
    """Nair's critical value, by the approximation of Miller and Siegmund (1982)."""
    from scipy.optimize import brentq

    def excess(bound: float) -> float:
        density = np.exp(-(bound**2) / 2) / np.sqrt(2 * np.pi)
        return density * (4 / bound + (bound - 1 / bound) * np.log(clock_ratio)) - (1 - level)

    return max(brentq(excess, 1, 40) if excess(1) > 0 else 1.0, normal_point(level))
