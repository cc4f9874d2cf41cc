"""From a stream of batches to the tables of a study's report."""

from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from survpipe.core.result import Result
from survpipe.studies.design.scenarios import Scenario
from survpipe.studies.performance.precision import shortfall
from survpipe.studies.performance.tally import Tally
from survpipe.studies.performance.zip_table import zip_table

_BLOCK_ROWS = 1 << 17
_ZIP_REPLICATES = 1000
_ZIP_TOTAL = 20_000
_FEWEST_ZIPPED = 20
_PROBLEM_TYPES = dict.fromkeys(["scenario", "analysis", "kind", "problem"], "str")
_PROBLEM_TYPES |= {"replicates": "int64", "example": "int64"}


def summarise(scenarios: Sequence[Scenario], batches: Iterable[pa.Table]) -> Result:
    """The performance of every analysis, from tables that `run_batch` made.

    Batches in order of scenario and replicate give the same bits wherever they were cut.
    """
    zipped = min(_ZIP_REPLICATES, max(_ZIP_TOTAL // len(scenarios), _FEWEST_ZIPPED))
    tallies = {scenario.label: Tally(scenario, zipped) for scenario in scenarios}
    for label, block in _blocks(batches):
        tallies[label].add(block)
    done = list(tallies.values())
    problems = [row for tally in done for row in tally.problem_rows()]
    tables = {
        "performance": pd.DataFrame([row for tally in done for row in tally.performance()]),
        "scenarios": _scenario_table([tally.overview() for tally in done]),
        "zip": zip_table([cell for tally in done for cell in tally.intervals()]),
        "problems": pd.DataFrame(problems, columns=list(_PROBLEM_TYPES)).astype(_PROBLEM_TYPES),
    }
    if looks := [row for tally in done for row in tally.looks()]:
        tables["looks"] = pd.DataFrame(looks)
    if pairs := [
        {"scenario": tally.scenario.label, **row} for tally in done for row in tally.comparisons.rows()
    ]:
        tables["comparisons"] = pd.DataFrame(pairs)
    summary = {
        "scenarios": len(done),
        "replicates": max(tally.share.count for tally in done),
        "axes": list(scenarios[0].levels),
        "zip_replicates": zipped,
        "failed_analyses": [
            {"scenario": tally.scenario.label, "analysis": name, "error": error}
            for tally in done
            for name, error in tally.hopeless().items()
        ],
    }
    warnings = [warning for tally in done for warning in tally.warnings()]
    return Result(summary=summary, tables=tables, warnings=warnings, method="study")


def is_precise(scenario: Scenario, batches: Iterable[pa.Table]) -> bool:
    """Whether these replicates reach the scenario's `target_mcse`."""
    assert scenario.target_mcse
    tally = Tally(scenario, 0)
    for _, block in _blocks(batches):
        tally.add(block)
    return shortfall(tally.performance(), scenario.target_mcse) is None


def _blocks(batches: Iterable[pa.Table]) -> Iterator[tuple[str, pa.Table]]:
    """The same rows in blocks of one size, so that sums are rounded alike whatever the batch size."""
    label, held = "", None
    for batch in batches:
        labels = pc.unique(batch["scenario"]).to_pylist()
        for own in labels:
            part = batch if len(labels) == 1 else batch.filter(pc.field("scenario") == own)
            if held is not None and own != label:
                yield label, held
                held = None
            label, held = own, part if held is None else pa.concat_tables([held, part])
            while len(held) > _BLOCK_ROWS:
                yield label, held.slice(0, _BLOCK_ROWS)
                held = held.slice(_BLOCK_ROWS)
    if held is not None:
        yield label, held


def _scenario_table(rows: list[dict[str, Any]]) -> pd.DataFrame:
    table = pd.DataFrame(rows)
    # An axis may mix numbers with null or with mappings.
    return table.astype({name: "str" for name, column in table.items() if column.dtype == object})
