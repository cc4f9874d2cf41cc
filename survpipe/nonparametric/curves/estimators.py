"""The Kaplan-Meier and Nelson-Aalen estimates on arrays, for the analyses and for simulation studies."""

from dataclasses import dataclass

import numpy as np

from survpipe.core.arrays import FloatArray, IntArray, Written
from survpipe.core.kernels import kernel
from survpipe.nonparametric.curves.influence import Influence, Term, per_survivor
from survpipe.nonparametric.lifetimes import Lifetimes
from survpipe.nonparametric.risk_sets import RiskSets, tabulate
from survpipe.observations.ties import just_before


@dataclass(frozen=True)
class Curve:
    """A step function with a value at each time of `risk`."""

    risk: RiskSets
    estimate: FloatArray
    std_error: FloatArray
    initial: float
    """The value before the first time; NaN if that is unknown."""
    complete: bool
    """Whether the last value holds for ever. It does not after a last time that is censored."""
    influence: Influence | None = None
    """Present where errors are robust."""

    def at(self, times: FloatArray) -> tuple[FloatArray, FloatArray]:
        """The estimate and its standard error, or NaN where the curve is undefined."""
        row = self.risk.steps_up_to(times) - 1
        defined = self.complete | (just_before(times) <= self.risk.time[-1])
        estimate = np.where(row < 0, self.initial, self.estimate[row])
        std_error = np.where(row < 0, self.initial * 0, self.std_error[row])
        return np.where(defined, estimate, np.nan), np.where(defined, std_error, np.nan)


def survival_curve(sample: Lifetimes) -> Curve:
    """Kaplan-Meier with Greenwood's standard error, or the robust one with clusters or weights."""
    risk = tabulate(sample)
    mass = risk.mass
    survival, std_error = product_limit(mass.at_risk, mass.events)
    influence = None
    if sample.robust:
        sample = sample.in_time_order()
        influence = Influence(sample, risk)
        variance = influence.variance([Term(per_survivor(risk), sample.event, mass.events)])
        std_error = np.where(survival > 0, survival * np.sqrt(variance), np.nan)
    return Curve(risk, survival, std_error, 1.0, bool(survival[-1] == 0), influence)


def cumulative_hazard_curve(sample: Lifetimes) -> Curve:
    """Nelson-Aalen with Aalen's standard error, or the robust one with clusters or weights."""
    risk = tabulate(sample)
    mass = risk.mass
    steps = mass.events / mass.at_risk
    if not sample.robust:
        variance = np.cumsum(steps / risk.at_risk)
    else:
        sample = sample.in_time_order()
        variance = Influence(sample, risk).variance([Term(1 / mass.at_risk, sample.event, mass.events)])
    return Curve(risk, np.cumsum(steps), np.sqrt(variance), 0.0, bool(risk.censored[-1] == 0))


def product_limit(at_risk: IntArray | FloatArray, events: IntArray) -> tuple[FloatArray, FloatArray]:
    """Survival after each step, and Greenwood's standard error, which is NaN once survival is zero."""
    survival, std_error = np.empty(len(events)), np.empty(len(events))
    _multiply_out(at_risk, events, survival, std_error)
    return survival, std_error


@kernel
def _multiply_out(
    at_risk: IntArray | FloatArray,
    events: IntArray,
    survival: Written[FloatArray],
    std_error: Written[FloatArray],
) -> None:
    product, greenwood = 1.0, 0.0
    for step in range(len(events)):
        size = float(at_risk[step])
        survivors = size - events[step]
        product *= survivors / size
        greenwood += events[step] / (size * survivors)
        survival[step], std_error[step] = product, product * np.sqrt(greenwood)
