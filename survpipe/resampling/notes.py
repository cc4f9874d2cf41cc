"""What a result says of its calibrated limits."""

from collections.abc import Mapping

from survpipe.core.result import Result, ResultWarning
from survpipe.inference.inference import Inference
from survpipe.inference.wald import critical_rank
from survpipe.nonparametric.lifetimes import in_group
from survpipe.observations.data import Observations
from survpipe.observations.record import Options
from survpipe.observations.replicates import draws_its_limits


def note_calibration(result: Result, inferences: Mapping[str | None, Inference]) -> None:
    """Adds the censoring rule and the draws without a fit, from the inference of each group or of None."""
    rules: dict[str, None] = {}
    draws = failed = 0
    for group, inference in inferences.items():
        if (calibration := inference.calibration) is None:
            continue
        limits, fitted = inference.limits, int(calibration.fitted[0])
        rules[calibration.rule], draws, failed = None, draws + limits.draws, failed + limits.draws - fitted
        if critical_rank(fitted, limits.level) > fitted:
            message = (
                f"Only {fitted:,} of the {limits.draws:,} draws{in_group(group)} have a fit, too few for "
                f"{100 * limits.level:g}% limits. Raise `draws`, or choose a model with fewer parameters."
            )
            result.warnings.append(ResultWarning("no_finite_limit", message, group))
    if rules:
        result.summary |= {"censoring_rule": ", ".join(rules), "draws": draws, "draws_without_fit": failed}


def idle_draws(_: Observations, options: Options) -> dict[str, str]:
    """The `idle` of a method with calibrated limits."""
    idle: dict[str, str] = {}
    if not draws_its_limits(options):
        idle |= dict.fromkeys(("draws", "seed"), "It serves `interval: calibrated` or `bootstrap`.")
    if options["interval"] != "calibrated" and options.get("information") != "expected":
        idle["censoring_time"] = "It serves `interval: calibrated`."
    return idle
