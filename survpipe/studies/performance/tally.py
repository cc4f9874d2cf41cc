"""What is kept of a scenario's replicates as they stream by, in bounded memory."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from functools import cache
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from survpipe.core.arrays import FloatArray, IntArray
from survpipe.core.errors import counted, did_you_mean, listing
from survpipe.core.estimates import NUMBERS, Term
from survpipe.core.positions import rows_by_code
from survpipe.core.result import ResultWarning
from survpipe.studies.design.samplers import sampler_for
from survpipe.studies.design.scenarios import Scenario
from survpipe.studies.performance.comparisons import Comparisons, scores
from survpipe.studies.performance.measures import Cell, Moments, has_only_limits
from survpipe.studies.performance.precision import shortfall
from survpipe.studies.performance.problems import Problems
from survpipe.studies.performance.zip_table import Intervals
from survpipe.studies.running.analyses import prepare
from survpipe.studies.running.estimates import NO_TERM
from survpipe.studies.trials import outcomes
from survpipe.studies.trials.schedule import schedule_for
from survpipe.studies.truths.lookup import Truths

_KEY = ("analysis", "population", "term")


class Tally:
    def __init__(self, scenario: Scenario, zipped: int) -> None:
        self.scenario, self.zipped = scenario, zipped
        self.cells: dict[str, dict[Term, Cell]] = {name: {} for name in scenario.analyses}
        self.zip: dict[tuple[str, Term], list[FloatArray]] = defaultdict(list)
        self.outcomes: dict[tuple[str, Term], outcomes.Outcomes] = {}
        self.one_sided: dict[str, str] = {}
        self.comparisons = Comparisons(self.cells)
        self.share = Moments()
        self.problems = Problems()
        self._last_replicate = -1

    def add(self, block: pa.Table) -> None:
        replicate, failed = block["replicate"].to_numpy(), block["failed"].to_numpy()
        numbers = [block[name].to_numpy() for name in NUMBERS]
        estimate, _, lower, upper, _ = numbers
        limits_only = failed & has_only_limits(estimate, lower, upper)
        zipped = (~failed | limits_only) & (replicate < self.zipped)
        flagged = pc.binary_length(block["warnings"]).to_numpy() > 0
        # A replicate's rows may have begun in the previous block.
        begins = np.diff(replicate, prepend=self._last_replicate) != 0
        self._last_replicate = replicate[-1]
        self.share.add(block["censored_share"].to_numpy()[begins])
        trial = {name: block[name].to_numpy() for name in outcomes.COLUMNS if "look" in block.column_names}
        # Truths hold large arrays, so they are made only for a new cell, and are not kept.
        truths = cache(lambda: {analysis.name: Truths(analysis) for analysis in prepare(self.scenario)})
        for (name, population, term), rows in _rows_by_cell(block):
            if (population, term) not in self.cells[name]:
                self._open(truths()[name], (population, term))
            case, cell, used = (
                (name, (population, term)),
                self.cells[name][population, term],
                rows[~failed[rows]],
            )
            p_bound = trial["p_bound"] if trial else np.broadcast_to(1 - cell.level, len(block))
            cell.add([column[used] for column in numbers], flagged[used], p_bound[used])
            if trial:
                self.outcomes[case].add({key: column[used] for key, column in trial.items()})
            if len(self.cells) > 1:
                found = scores(cell, [column[rows] for column in numbers], failed[rows], p_bound[rows])
                self.comparisons.add(case, replicate[rows], found)
            bounded = rows[limits_only[rows]]
            cell.add_limits(lower[bounded], upper[bounded])
            if np.isfinite(cell.truth) and (early := rows[zipped[rows]]).size:
                columns = (replicate, estimate, lower, upper)
                self.zip[name, (population, term)].append(np.stack([column[early] for column in columns]))
        if len(self.cells) > 1:
            self.comparisons.settle(before=replicate[-1])
        if (troubled := failed | flagged).any():
            self.problems.add(block.filter(troubled))

    def _open(self, truths: Truths, term: Term) -> None:
        analysis = truths.analysis
        self.cells[analysis.name][term] = Cell(truths(*term), analysis.level)
        if analysis.alternative != "two-sided":
            self.one_sided[analysis.name] = analysis.alternative
        if analysis.schedule:
            self.outcomes[analysis.name, term] = outcomes.Outcomes(analysis)

    def _shown_cells(self, name: str) -> dict[Term, Cell]:
        cells = self.cells[name]
        return {term: cell for term, cell in cells.items() if term != NO_TERM or len(cells) == 1}

    def performance(self) -> Iterator[dict[str, Any]]:
        for name in self.cells:
            for (population, term), cell in self._shown_cells(name).items():
                labels = {"scenario": self.scenario.label, "analysis": name, "population": population}
                sides = {"alternative": self.one_sided[name]} if name in self.one_sided else {}
                trial = self.outcomes.get((name, (population, term)))
                yield {
                    **labels,
                    "term": term,
                    **cell.row(self.share.count),
                    **sides,
                    **(trial.measures() if trial else {}),
                }

    def looks(self) -> Iterator[dict[str, Any]]:
        for name in self.cells:
            for term in self._shown_cells(name) if self.outcomes else ():
                labels = {"scenario": self.scenario.label, **dict(zip(_KEY, (name, *term), strict=True))}
                yield from (labels | look for look in self.outcomes[name, term].looks())

    def overview(self) -> dict[str, Any]:
        sampler = sampler_for(self.scenario.design)
        share, error = self.share.average()
        return {
            "scenario": self.scenario.label,
            **self.scenario.levels,
            "n": sampler.size,
            "replicates": self.share.count,
            "target_share": self.scenario.design.censoring.share or np.nan,
            "censored_share": share,
            "censored_share_mcse": error,
            "solved_for": sampler.solved[0],
            "solved_value": sampler.solved[1],
        }

    def intervals(self) -> Iterator[Intervals]:
        for (name, term), blocks in self.zip.items():
            labels = (self.scenario.label, name, *term)
            yield Intervals(labels, self.cells[name][term].truth, np.concatenate(blocks, axis=1))

    def problem_rows(self) -> Iterator[tuple[Any, ...]]:
        for name in self.cells:
            for each in self.problems.of(name):
                yield self.scenario.label, name, each.kind, each.problem, each.replicates, each.example

    def hopeless(self) -> dict[str, str]:
        """The analyses that gave no estimate or limit at all, and why."""
        return {
            name: failure.problem
            for name, cells in self.cells.items()
            if not any(cell.used or cell.limits_only for cell in cells.values())
            and (failure := self.problems.commonest_failure(name))
        }

    def warnings(self) -> Iterator[ResultWarning]:
        schedule = schedule_for(sampler_for(self.scenario.design), self.scenario.looks)
        where, target = (
            f" of the scenario {self.scenario.label}" if self.scenario.levels else "",
            self.scenario.target_mcse,
        )
        if target and (reason := shortfall(self.performance(), target)):
            drawn = f"{counted(self.share.count, 'replicate')}{where}"
            yield ResultWarning(
                "target_not_reached", f"{drawn} missed the target Monte Carlo error: {reason}."
            )
        if schedule and (short := schedule.share_short_of_events) >= 0.01:
            yield ResultWarning(
                "cutoff_not_reached",
                f"About {short:.0%} of the trials{where} never have the cut-off's events, and are analysed "
                "when the last subject leaves. Enrol more, ask for fewer events, or add a `cutoff.time`.",
            )
        for name in self.cells:
            where = f"{name}, in the scenario {self.scenario.label}" if self.scenario.levels else name
            for code, message in self._remarks(name):
                yield ResultWarning(code, f"{where}: {message}", name)

    def _remarks(self, name: str) -> Iterator[tuple[str, str]]:
        total, cells = self.share.count, self._shown_cells(name)
        if failing := {term: total - cell.used for term, cell in cells.items() if cell.used < total}:
            bound = "up to " if len(set(failing.values())) > 1 else ""
            number = f"{bound}{max(failing.values()):,} of {counted(total, 'fit')}"
            terms = "" if len(failing) == len(cells) else f" for {_names(failing)}"
            failure = self.problems.commonest_failure(name)
            cause = f" Replicate {failure.example}: {failure.problem}" if failure else ""
            limited = any(cell.limits_only for cell in cells.values())
            but = ", except that coverage counts those that still gave a limit" if limited else ""
            yield "failed_fits", f"{number} failed{terms}. The measures leave them out{but}.{cause}"
        if partly := _names(
            term for term, cell in cells.items() if 0 < cell.intervals < cell.used + cell.limits_only
        ):
            yield "missing_intervals", f"some fits gave no interval for {partly}. Coverage is of the others."
        if name not in self.hopeless():
            for stated in _unused_truths(self.scenario.analyses[name].truth, cells):
                advice = did_you_mean(stated, [term for _, term in cells])
                yield "unused_truth", f"a `truth` is stated for {stated!r}, which is not estimated. {advice}"


def _names(terms: Iterable[Term]) -> str:
    return listing(list(dict.fromkeys(name for _, name in terms)))


def _unused_truths(stated: dict[str, Any], cells: dict[Term, Cell]) -> Iterator[str]:
    for key, value in stated.items():
        if isinstance(value, dict):
            yield from (f"{key}.{name}" for name in value if (key, name) not in cells)
        elif all(key != name for _, name in cells):
            yield key


def _rows_by_cell(block: pa.Table) -> Iterator[tuple[list[str], IntArray]]:
    """Each analysis, population and term, in order of appearance, with its rows."""
    encoded = [block[name].dictionary_encode().combine_chunks() for name in _KEY]
    codes = [column.indices.to_numpy() for column in encoded]
    cell, _ = pd.factorize(np.ravel_multi_index(codes, [len(column.dictionary) for column in encoded]))
    for rows in rows_by_code(cell, cell.max() + 1):
        yield [column[rows[0]].as_py() for column in encoded], rows
