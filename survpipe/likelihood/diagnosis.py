"""Why a fit has no estimate, in words that name the next step."""

from collections.abc import Sequence

from survpipe.core.errors import listing
from survpipe.core.result import ResultWarning
from survpipe.likelihood.solve import Fit, Reason

_EXPLANATIONS = {
    Reason.NO_EVENTS: (
        "there are no events, so the likelihood only rises as life grows. For a lower bound on life, "
        "use `parametric` with an assumed `shape` (or `scale`)."
    ),
    Reason.NO_SURVIVORS: (
        "every unit had failed when first seen, so the likelihood only rises as life shrinks. "
        "Units must be inspected earlier."
    ),
    Reason.ONE_TIME: (
        "one single failure time would explain every row, so nothing shows how lifetimes spread. "
        "Use the exponential family, or `parametric` with an assumed `shape` (or `scale`)."
    ),
    Reason.NO_TREND: (
        "the share found failed does not rise with the time of inspection, so the scale grows without end. "
        "Use the exponential family, or `parametric` with an assumed `shape` (or `scale`)."
    ),
    Reason.DRIFT: (
        "the likelihood keeps rising, or stays level, as its parameters run off without limit. "
        "The data cannot determine this many; choose a family or a model with fewer."
    ),
    Reason.UNBOUNDED_THRESHOLD: (
        "the likelihood rises all the way as the threshold nears the first failure, where a shape below 1 "
        "makes it unbounded. Leave `threshold` out, or set it to a known value."
    ),
    Reason.REMOTE_THRESHOLD: (
        "the likelihood keeps rising as the threshold falls without end. Fit that limit, which is "
        "the gumbel family for a Weibull and the normal for a gamma, or leave `threshold` out."
    ),
}


def fit_warnings(
    fit: Fit, names: Sequence[str] | None = None, about: str | None = None, problem: int = 0
) -> list[ResultWarning]:
    """The warnings of one problem. `names` are its parameters', and `about` is its group or population."""
    reason, family = Reason(fit.reason[problem]), fit.likelihood.family
    subject = f"The {family.name} fit" + ("" if about is None else f" of {about!r}")
    if reason == Reason.NONE:
        return []
    if reason == Reason.STALLED:
        message = (
            f"{subject} did not converge in {fit.iterations[problem]} steps, so it gives no estimates. "
            "Look for extreme times or covariates, or choose a simpler family or model."
        )
        return [ResultWarning("not_converged", message, about)]
    if reason != Reason.SEPARATION:
        message = f"{subject} has no finite estimate: {_EXPLANATIONS[reason]}"
        return [ResultWarning("no_finite_estimate", message, about)]
    names = names or [f"parameter {position + 1}" for position in range(fit.likelihood.width)]
    loose = [name for name, unknown in zip(names, fit.undetermined[problem], strict=True) if unknown]
    return [
        ResultWarning(
            "no_finite_estimate",
            f"{subject} has no finite estimate of {name}: the likelihood levels off as {listing(loose)} "
            "grows without limit, as when a level has no events or a covariate separates the failures "
            "from the rest. Merge that level with another, or drop the term. The other terms hold.",
            about or name,
        )
        for name in loose
    ]
