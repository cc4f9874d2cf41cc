"""The bound over a set of cells, by Lagrangian relaxation.

Give every unlabelled row a price, and let each population buy whichever rows it likes, at whichever corner
of its cells suits it best. Whatever the prices, their sum and the populations' profits together bound the
objective. So populations are bounded one by one, and a corner, or a number of rows from a region, is struck
out when even the best choices of the other populations cannot lift it above the threshold.
"""

from typing import NamedTuple

import numpy as np

from survpipe.core.arrays import FloatArray, FloatMatrix, IntArray, Written
from survpipe.core.kernels import kernel, subroutine, summing_kernel
from survpipe.mixtures.lvpla.proof.cells import Bounds
from survpipe.mixtures.lvpla.transport import best_assignment, best_profits
from survpipe.mixtures.shared.problem import Problem

_HOPELESS = -1e6
# A row's price stays within this of its best offer, beyond what the offer itself may vary.
_WIDEST_MARGIN = 10.0
_MOMENTUM, _STRIDE, _LONGEST_MOVE = 0.5, 0.5, 0.1


class Choices(NamedTuple):
    """What is still open to each population: its corners, and how many rows (k, g) of each region."""

    corners: list[IntArray]
    least: FloatArray
    most: FloatArray


class Pricing(NamedTuple):
    """A bound, and what each population does at its prices in each corner of `choices`."""

    bound: float
    price: FloatArray
    choices: Choices
    deficit: list[FloatArray]
    """How much less the corner makes than the population's best."""
    bought: list[FloatArray]
    margin: list[FloatArray]


class Market:
    """Prices that start from the best assignment at the average corner, and then follow the demand."""

    def __init__(self, problem: Problem, bounds: list[Bounds], choices: Choices) -> None:
        self.problem, self.bounds = problem, bounds
        gains, self._spread = np.empty((2, *choices.least.shape))
        for i, (one, corners) in enumerate(zip(bounds, choices.corners, strict=True)):
            _summarise(one.gains, corners, gains[i], self._spread[i])
        self.price = _row_prices(gains, self._spread, best_assignment(gains, problem.weight)[2])
        self._heading = np.zeros_like(self.price)

    def bound(self, choices: Choices, threshold: float) -> Pricing | None:
        """The bound at the present prices, with the corners that it leaves. None if it leaves none."""
        bound, parts = self.problem.constant + self.price @ self.problem.weight, []
        for one, corners, least, most in zip(self.bounds, *choices, strict=True):
            profit, bought, margin = best_profits(one.gains, corners, least, most, self.price)
            profit += one.labelled[corners]
            bound += (best := profit.max())
            parts.append((corners, best - profit, bought, margin))
        if bound <= threshold:
            return None
        kept = [[array[part[1] < bound - threshold] for array in part] for part in parts]
        left, *rest = map(list, zip(*kept, strict=True))
        return Pricing(float(bound), self.price, choices._replace(corners=left), *rest)

    def narrow(self, pricing: Pricing, threshold: float) -> Choices | None:
        """The numbers of rows that the bound leaves. None if they cannot add up."""
        corners, least, most = (
            pricing.choices.corners,
            pricing.choices.least.copy(),
            pricing.choices.most.copy(),
        )
        sizes = np.empty((2, len(corners)))
        for i, one in enumerate(self.bounds):
            room, bought = pricing.bound - threshold - pricing.deficit[i], pricing.bought[i]
            _affordable(one.gains, corners[i], pricing.price, pricing.margin[i], room, least[i], most[i])
            # Buying d rows more or fewer than the best m loses at least d (d - 1) / 2 (m + d).
            reach = np.floor(1 + 2 * room + np.sqrt(2 * room * bought))
            sizes[:, i] = (bought - reach).min(), (bought + reach).max()
        return Choices(corners, least, most) if _reconcile(least, most, sizes, self.problem.weight) else None

    def adjust(self, pricing: Pricing, threshold: float) -> None:
        """Raise the prices of rows that are wanted twice, and lower those of rows that nobody wants."""
        weight, excess = self.problem.weight, -self.problem.weight
        for i, (corners, least, most) in enumerate(zip(*pricing.choices, strict=True)):
            best = pricing.deficit[i].argmin()
            surplus = self.bounds[i].gains[corners[best]] - pricing.price - pricing.margin[i][best]
            wanted, tied = np.where(surplus > 0, most, least), (most - least) * (surplus == 0)
            excess = excess + wanted + tied * (pricing.bought[i][best] - wanted.sum()) / max(tied.sum(), 1.0)
        scale = self._spread.mean(axis=0)
        self._heading = excess / weight * scale + _MOMENTUM * self._heading
        # Polyak's step, which aims at the threshold.
        if (steepness := self._heading**2 @ (weight / scale)) > 0:
            move = self._heading / steepness * _STRIDE * (pricing.bound - threshold)
            limit = _LONGEST_MOVE * self._spread.max(axis=0)
            self.price = self.price + np.clip(move, -limit, limit)


@summing_kernel
def _summarise(
    gains: FloatMatrix, corners: IntArray, mean: Written[FloatArray], spread: Written[FloatArray]
) -> None:
    """Fill in each region's mean gain over the corners, and its mean deviation."""
    share = 1 / len(corners)
    for j in range(len(mean)):
        mean[j], spread[j] = 0.0, 1e-12
    for corner in corners:
        for j in range(len(mean)):
            mean[j] += share * max(gains[corner, j], _HOPELESS)
    for corner in corners:
        for j in range(len(mean)):
            spread[j] += share * abs(max(gains[corner, j], _HOPELESS) - mean[j])


@summing_kernel
def _row_prices(gains: FloatMatrix, spread: FloatMatrix, margins: FloatArray) -> FloatArray:
    """A price between the best offer for each row and the others, further from the one that varies more."""
    k, regions = gains.shape
    price = np.full(regions, -np.inf)
    for j in range(regions):
        best = 0
        for i in range(k):
            if gains[i, j] - margins[i] > gains[best, j] - margins[best]:
                best = i
        offer = gains[best, j] - margins[best]
        for i in range(k):
            if i != best:
                room = (offer - gains[i, j] + margins[i]) * spread[best, j] / (spread[best, j] + spread[i, j])
                price[j] = max(price[j], offer - min(room, _WIDEST_MARGIN + 4 * spread[best, j]))
    return price


@summing_kernel
def _affordable(
    gains: FloatMatrix,
    corners: IntArray,
    price: FloatArray,
    margin: FloatArray,
    room: FloatArray,
    least: Written[FloatArray],
    most: Written[FloatArray],
) -> None:
    """Narrow `least` and `most` to the purchases that lose less than the `room` of some corner."""
    worst, best = np.full(len(price), np.inf), np.full(len(price), -np.inf)
    for n in range(len(corners)):
        gain, per_room = gains[corners[n]], 1 / room[n]
        for j in range(len(price)):
            surplus = (gain[j] - price[j] - margin[n]) * per_room
            worst[j], best[j] = min(worst[j], surplus), max(best[j], surplus)
    for j in range(len(price)):
        if worst[j] > 0:
            least[j] = max(least[j], most[j] - np.floor(1 / worst[j]))
        elif best[j] < 0:
            most[j] = min(most[j], least[j] + np.floor(-1 / best[j]))


@kernel
def _reconcile(
    least: Written[FloatMatrix], most: Written[FloatMatrix], sizes: FloatMatrix, weight: FloatArray
) -> bool:
    """Narrow the counts by the totals of populations and regions. False if none can meet them."""
    for _ in range(len(least)):
        for i in range(len(least)):
            if not _fit_total(least[i], most[i], sizes[0, i], sizes[1, i]):
                return False
        for j in range(len(weight)):
            if not _fit_total(least[:, j], most[:, j], weight[j], weight[j]):
                return False
    return True


@subroutine
def _fit_total(least: FloatArray, most: FloatArray, low: float, high: float) -> bool:
    spare, excess = high, -low
    for n in range(len(least)):
        spare, excess = spare - least[n], excess + most[n]
    for n in range(len(least)):
        least[n], most[n] = max(least[n], most[n] - excess), min(most[n], least[n] + spare)
    return spare >= 0 and excess >= 0
