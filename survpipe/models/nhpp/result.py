"""What a fitted power law predicts, also when it is read back from disk."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from survpipe.core.arrays import FloatArray
from survpipe.core.errors import InputError
from survpipe.core.numerics import finite_numbers, quietly
from survpipe.core.result import NewRows, Numbers, Result
from survpipe.fits.result import rows_to_predict
from survpipe.fits.rows import Split, survival_by_part
from survpipe.inference.inference import Inference
from survpipe.inference.quantities import Function
from survpipe.inference.wald import Estimates, Limits
from survpipe.nonparametric.tables import Tables

TERMS = ["shape", "characteristic_time"]
MEASURES = ("mean", "intensity", "mtbf", "cumulative_mtbf")


@dataclass(frozen=True)
class Process:
    """One group's. `natural` gives the logs of the TERMS from the parameters of `inference`."""

    inference: Inference
    natural: Function

    def at(self, measure: str, times: FloatArray) -> Estimates:
        """Wald limits are symmetric on the log scale."""

        def logs(parameters: FloatArray) -> FloatArray:
            log_shape, log_time = np.split(self.natural(parameters), 2, axis=-1)
            log_mean = np.exp(log_shape) * (np.log(times) - log_time)
            rate = log_mean - np.log(times)
            return (log_mean, rate + log_shape, -rate - log_shape, -rate)[MEASURES.index(measure)]

        return self.inference.estimates(logs).exp()


@dataclass(repr=False, eq=False, kw_only=True)
class NhppResult(Result):
    """Its tables hold the whole model."""

    @property
    def covariance(self) -> pd.DataFrame:
        table = self.tables["covariance"]
        index = table.set_index(["group", "term"] if "group" in table else "term").index
        blocks = table[TERMS].to_numpy()
        between = np.nan if self.summary["shared_clusters"] else 0.0
        own = np.kron(np.eye(len(blocks) // 2), np.ones((2, 2))) > 0
        return pd.DataFrame(
            np.where(own, np.tile(blocks, len(blocks) // 2), between), index=index, columns=index
        )

    def predict(self, times: Numbers, measure: str = "mean") -> pd.DataFrame:
        """The mean, intensity, mtbf or cumulative_mtbf of a unit at these ages, with Wald limits."""
        if measure not in MEASURES:
            raise InputError(f"nhpp predicts {', '.join(MEASURES)}; not {measure!r}.")
        points, tables = _ages(times), Tables()
        for group, process in self._processes(self.options.get("sides", "two")).items():
            tables.add("found", {"time": points, **process.at(measure, points).columns(measure)}, group=group)
        return tables.frames()["found"]

    def survival(self, rows: NewRows | None, times: Numbers) -> pd.DataFrame:
        """The chance that a new unit has had no event."""
        opposite = {"two": "two", "lower": "upper", "upper": "lower"}[self.options.get("sides", "two")]
        points, processes = _ages(times), self._processes(opposite)

        def read(position: int) -> dict[str, FloatArray]:
            mean = [*processes.values()][position].at("mean", points)
            none, _, upper, lower = np.exp(-np.array(mean))
            return Estimates(none, none * mean.std_error, lower, upper).columns("survival")

        groups = Split(
            "group", self.roles.get("group", "group"), [name for name in processes if name is not None]
        )
        return survival_by_part(groups, rows_to_predict(rows), points, read)

    @quietly
    def _processes(self, sides: str) -> dict[str | None, Process]:
        parameters, limits = self.tables["parameters"], Limits(self.options.get("level", 0.95), sides)
        groups = parameters["group"][::2] if "group" in parameters else [None]
        values = parameters["estimate"].to_numpy().reshape(-1, 1, 2)
        covariances = self.tables["covariance"][TERMS].to_numpy().reshape(-1, 1, 2, 2)
        return {
            group: Process(
                Inference(limits, np.log(value), block / value / value.T, np.ones((1, 2))), np.asarray
            )
            for group, value, block in zip(groups, values, covariances, strict=True)
        }


def _ages(times: Numbers) -> FloatArray:
    ages = finite_numbers(times, "times")
    if (ages <= 0).any():
        raise InputError(f"nhpp predicts at ages above 0, not at {ages.min():g}.")
    return ages
