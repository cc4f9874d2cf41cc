"""Profile likelihood, for parameters and for any smooth function g of them.

Whatever the stiffness K and the aim c, the maximum of `loglik - K (g - c)^2 / 2` lies exactly on g's
profile, whose slope there is K (g - c). So no constraint has to be solved for a parameter: the one solver
finds points of the profile, and Newton's method on the signed root of the deviance moves them to the limit.
"""

from dataclasses import dataclass, replace

import numpy as np

from survpipe.core.arrays import FloatArray, IntArray
from survpipe.core.numerics import quietly
from survpipe.inference.quantities import Quantity, evaluate, expand, select
from survpipe.inference.wald import Limits
from survpipe.likelihood.newton import NOT_CONVERGED, Derivatives, Maximum, invert_information, maximise
from survpipe.likelihood.solve import Fit
from survpipe.likelihood.subspace import Subspace

_STIFFNESS = 20.0
_STIFFEST = 1e4
_USUAL_ROUNDS, _ROUNDS = 4, 40
# Another term may run off along the profile, by 1 a step, until its effect is lost in rounding.
_SOLVER_STEPS = 45
_FAILURES = 6
# The last Newton step squares this error in the root.
_CLOSE = 2e-5
_FARTHEST = 1e4
_QUANTITIES_AT_ONCE = 12
_BRANCH_STEPS = 7.5
_RETREAT = 0.7 ** np.arange(1, 40)


def profile_interval(fit: Fit, quantity: Quantity, limits: Limits) -> tuple[FloatArray, FloatArray]:
    """Likelihood-ratio limits, each of shape (b, m). NaN where the likelihood never falls far enough."""
    roots = np.array(limits.keep(np.array(-limits.z), np.array(limits.z)))
    if limits.sides == "two" and not callable(quantity) and quantity.size:
        # A linear combination and its negative share one profile.
        sign = np.sign(quantity[np.arange(len(quantity)), (quantity != 0).argmax(axis=1)])
        distinct, position = np.unique(quantity * sign[:, None] + 0.0, axis=0, return_inverse=True)
        points = profile_points(fit, distinct, roots)[:, position]
        points = np.where(sign[:, None] > 0, points, -points[..., ::-1])
    else:
        points = profile_points(fit, quantity, roots)
    return points[..., 0], points[..., 1]


def diverging_interval(
    fit: Fit, matrix: FloatArray, flat: FloatArray, limits: Limits
) -> tuple[FloatArray, FloatArray]:
    """For one problem's linear combinations that run off along the columns of `flat`.

    Each keeps the limit on its other side. The search starts where the likelihood has begun to fall.
    """
    likelihood, start = fit.likelihood, fit.stopped_at
    unit = likelihood.unit[0]
    gone = flat @ np.linalg.lstsq(flat / unit[:, None], (start - likelihood.origin)[0] / unit)[0]
    for kept in _RETREAT:
        nearer = fit.stopped_at - (1 - kept) * gone
        if not 2 * (fit.loglik - likelihood.derivatives(nearer).loglik)[0] < limits.z**2 / 4:
            break
        start = nearer
    rising = matrix @ gone > 0
    outward = np.where(rising[:, None], matrix, -matrix)
    limit = profile_points(replace(fit, stopped_at=start), outward, np.array([-limits.z]))[..., 0]
    return limits.keep(np.where(rising, limit, np.nan), np.where(rising, np.nan, -limit))


def profile_curve(fit: Fit, quantity: Quantity, reach: float = 3.0) -> tuple[FloatArray, FloatArray]:
    """Values of shape (b, m, points), and the deviance at each point, out to `reach` squared."""
    roots = np.linspace(-reach, reach, 25)
    return profile_points(fit, quantity, roots), roots**2


@quietly
def profile_heights(fit: Fit, positions: IntArray, steps: FloatArray) -> tuple[FloatArray, FloatArray]:
    """For parameters of one problem: the values `steps` standard errors out, and their relative likelihood.

    Both have shape (parameters, steps). The likelihood's axes must be diagonal.
    """
    likelihood, shape = fit.likelihood, (len(positions), len(steps))
    position, problem = np.repeat(positions, len(steps)), np.zeros(np.prod(shape), dtype=np.int64)
    each, along = np.arange(len(position)), fit.covariance[0, position]
    guess = fit.estimate + along * (np.tile(steps, len(positions)) / np.sqrt(along[each, position]))[:, None]
    start = likelihood.to_standard(guess, problem)
    others = np.array([np.delete(np.eye(likelihood.width), k, axis=1) for k in position])

    def held(v: FloatArray, rows: IntArray) -> Derivatives:
        return likelihood.standard(start[rows] + np.matvec(others[rows], v), problem[rows]).along(
            others[rows]
        )

    top = maximise(held, np.zeros((len(position), likelihood.width - 1)))
    heights = np.where(top.converged, np.exp(top.loglik - fit.loglik), np.nan)
    return guess[each, position].reshape(shape), heights.reshape(shape)


def profile_points(fit: Fit, quantity: Quantity, roots: FloatArray) -> FloatArray:
    """Where the signed root of each quantity's deviance equals `roots`, which broadcast to (b, m, roots)."""
    return outermost_points(fit, quantity, roots)[0]


@quietly
def outermost_points(fit: Fit, quantity: Quantity, roots: FloatArray) -> tuple[FloatArray, FloatArray]:
    """As `profile_points`, with the parameters at each point.

    A profile may have several branches. Those of the likelihood's `other_starts` are followed too.
    """
    centre = np.where(np.isfinite(fit.loglik)[:, None], evaluate(quantity, fit.stopped_at), np.nan)
    roots = np.broadcast_to(roots, (*centre.shape, roots.shape[-1]))
    points = np.where(roots == 0, centre[..., None], np.nan)
    parameters = np.full((*points.shape, fit.likelihood.width), np.nan)
    wanted = np.isfinite(centre)[..., None] & (np.abs(roots) > 0) & fit.free.any()
    space = Subspace.through(fit.likelihood, fit.free, fit.stopped_at)
    others = fit.likelihood.other_starts(fit.stopped_at) if wanted.any() else []
    # Each search computes all the quantities of its batch, and keeps a matrix of its own.
    for first in range(0, centre.shape[1], _QUANTITIES_AT_ONCE):
        some = np.arange(centre.shape[1])[first : first + _QUANTITIES_AT_ONCE]
        problem, column, which = np.nonzero(wanted[:, some])
        if not problem.size:
            continue
        search, place = (
            _Search(fit, space, select(quantity, some), problem, column),
            (problem, some[column], which),
        )
        limit, v = search.run(centre[place[:2]], roots[place])
        for start in others:
            other, there = search.run(centre[place[:2]], roots[place], (start, limit))
            further = (other - limit) * roots[place] > 0
            limit, v = np.where(further, other, limit), np.where(further[:, None], there, v)
        points[place] = limit
        parameters[place] = np.where(np.isnan(limit)[:, None], np.nan, space.to_estimate(v, problem))
    return points, parameters


@dataclass(frozen=True)
class _Search:
    """A batch of searches, each for one limit of one quantity of one problem."""

    fit: Fit
    space: Subspace
    quantity: Quantity
    problem: IntArray
    column: IntArray

    def run(
        self, centre: FloatArray, root: FloatArray, branch: tuple[FloatArray, FloatArray] | None = None
    ) -> tuple[FloatArray, FloatArray]:
        """The limits, and the free parameters there. `branch` has another start, and the limits to beat."""
        side, goal, active = np.sign(root), np.abs(root), np.arange(len(root))
        v = self.space.to_free(self.fit.stopped_at)[self.problem]
        heading, std_error = self._first_heading(v)
        # Distances from the estimate, in standard errors: the next to try, and those that bracket the limit.
        distance, inside, outside = np.minimum(goal, 1 / np.abs(heading).max(axis=1)), 0 * goal, np.inf * goal
        at, pull, limit = np.zeros_like(goal), distance.copy(), np.full(len(goal), np.nan)
        active, failures = active[std_error > 0], np.zeros(len(goal), dtype=np.int64)
        place = np.full(v.shape, np.nan)
        known, retreat, grip = -np.inf * goal, 0 * goal, np.ones(len(goal))
        if branch is not None:
            v, known = self.space.to_free(branch[0])[self.problem], side * (branch[1] - centre) / std_error
            distance = side * (self._derivatives(v, np.arange(len(v)))[0] - centre) / std_error
            at, pull, retreat = distance.copy(), 0 * goal, (distance - known) / _BRANCH_STEPS
            # A branch that starts inside the known limit may yet reach beyond it.
            distance = np.maximum(distance, known)
            heading, active = 0 * heading, active[np.isfinite(distance)[active]]
        for turn in range(_ROUNDS):
            if not active.size:
                break
            unit = (side * std_error)[active]
            stiffness = _STIFFNESS * grip[active] / np.maximum(distance / goal, 1.0)[active] ** 2
            aim = distance[active] + pull[active] / stiffness
            guess = v[active] + heading[active] * (side * (distance - at))[active, None]
            top, reached, deviance = self._point(active, guess, centre[active], unit, aim, stiffness)
            solved, reached_root = np.isfinite(deviance), np.sqrt(np.maximum(deviance, 0.0))
            slope = stiffness * (aim - reached)
            newton = reached + (goal[active] - reached_root) * reached_root / slope
            done = np.abs(reached_root - goal[active]) < _CLOSE
            limit[active[done]] = (centre[active] + unit * newton)[done]
            place[active[done]] = top.estimate[done]

            # Where the deviance bends downwards, a weak tether slips to one side of the limit or the other.
            slipped = np.abs(reached - distance[active]) > (outside - inside)[active] / 4
            grip[active[slipped & (turn >= _USUAL_ROUNDS) & (stiffness < _STIFFEST)]] *= 4
            short = solved & (reached_root < goal[active])
            inside[active] = np.where(short, reached, inside[active])
            outside[active] = np.where(short, outside[active], np.where(solved, reached, distance[active]))
            # A solve that failed from a poor guess may have set a bound that a later point has passed.
            outside[active[short & (reached >= outside[active])]] = np.inf
            pull[active[solved]] = (slope * np.minimum(goal[active] / reached_root, 1.5))[solved]
            # A search that started where a term has run off could not come back from that plateau.
            firm = solved & (top.converged | ~self.fit.converged[self.problem[active]])
            if branch is not None:
                # A point outside may have fallen onto another branch. So it is no start, and no firm bound.
                firm &= short | (inside[active] == 0)
                outside[active[short & (newton > outside[active])]] = np.inf
            rows, found = active[firm], top.estimate[firm]
            moved = (side[active] * (reached - at[active]))[firm, None]
            heading[rows] = np.where(np.abs(moved) > 1e-6, (found - v[rows]) / moved, heading[rows])
            v[rows], at[rows] = found, reached[firm]
            low, high = inside[active], np.minimum(outside[active], 3 * inside[active] + goal[active])
            # Newton's steps can pass back and forth over a kink for ever, so some late ones halve instead.
            halve = np.isfinite(outside[active]) & (turn >= 2 * _USUAL_ROUNDS) & (turn % 3 == 0)
            following = np.where((newton > low) & (newton < high) & ~halve, newton, (low + high) / 2)
            # A long step would fall off another branch, so it is followed inwards until it is inside.
            seeking = (retreat[active] > 0) & (low == 0)
            distance[active] = np.where(seeking, distance[active] - retreat[active], following)
            failures[active] += ~solved
            hopeful = (low < _FARTHEST) & (high - low > 1e-9 * high) & (failures[active] < _FAILURES)
            active = active[~done & hopeful & (outside[active] > known[active])]
        return limit, place

    def _first_heading(self, v: FloatArray) -> tuple[FloatArray, FloatArray]:
        """How the parameters move per standard error of the quantity, and that standard error."""
        problems, first, position = np.unique(self.problem, return_index=True, return_inverse=True)
        information = self.space.objective(v[first], problems).information
        # The ridge holds still any other term that has run off to infinity.
        ridge = np.where(self.fit.converged[problems], 0.0, 1e-10 * np.trace(information, axis1=1, axis2=2))
        covariance = invert_information(information + ridge[:, None, None] * np.eye(v.shape[1]))[position]
        gradient = self._derivatives(v, np.arange(len(v)))[1]
        along = (covariance * gradient[:, None, :]).sum(axis=2)
        std_error = np.sqrt((along * gradient).sum(axis=1))
        return along / std_error[:, None], std_error

    def _point(
        self,
        searches: IntArray,
        guess: FloatArray,
        centre: FloatArray,
        unit: FloatArray,
        aim: FloatArray,
        stiffness: FloatArray,
    ) -> tuple[Maximum, FloatArray, FloatArray]:
        """A point of each profile near `aim`: the solver's stop, its distance, and its deviance or NaN."""

        def tethered(v: FloatArray, rows: IntArray) -> Derivatives:
            at = self.space.objective(v, self.problem[searches[rows]])
            value, gradient, hessian = self._derivatives(v, searches[rows])
            gap, gradient = (value - centre[rows]) / unit[rows] - aim[rows], gradient / unit[rows, None]
            bend = gradient[:, :, None] * gradient[:, None, :] + (gap / unit[rows])[:, None, None] * hessian
            return Derivatives(
                at.loglik - stiffness[rows] * gap**2 / 2,
                at.score - (stiffness[rows] * gap)[:, None] * gradient,
                at.information + stiffness[rows, None, None] * bend,
            )

        top = maximise(tethered, guess, _SOLVER_STEPS)
        reached = (self._derivatives(top.estimate, searches)[0] - centre) / unit
        loglik = top.loglik + stiffness * (reached - aim) ** 2 / 2
        deviance = 2 * (self.fit.loglik[self.problem[searches]] - loglik)
        # Climbing above the fit means that the likelihood has no single peak to measure from.
        return top, reached, np.where((top.status != NOT_CONVERGED) & (deviance > -1e-6), deviance, np.nan)

    def _derivatives(self, v: FloatArray, searches: IntArray) -> tuple[FloatArray, FloatArray, FloatArray]:
        """Each search's own quantity, with its gradient and Hessian."""
        quantity, columns = self.quantity, self.column[searches]

        def own(parameters: FloatArray) -> FloatArray:
            return evaluate(quantity, parameters)[..., np.arange(len(v)), columns, None]

        chosen = own if callable(quantity) else quantity[columns, None]
        value, gradient, hessian = expand(chosen, self.space, v, self.problem[searches])
        return value[:, 0], gradient[:, 0], hessian[:, 0]
