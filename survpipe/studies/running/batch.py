"""Running a range of a scenario's replicates."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import cached_property

import numpy as np
import pandas as pd
import pyarrow as pa

from survpipe.core.arrays import FloatArray, IntArray
from survpipe.core.errors import InputError, describe
from survpipe.core.estimates import NUMBERS, Term
from survpipe.core.result import Result
from survpipe.formulas.design import build_design
from survpipe.observations.data import Observations
from survpipe.observations.replicates import BatchedFit, draws_its_limits
from survpipe.studies.design.sampler import Draws, Sampler
from survpipe.studies.design.samplers import sampler_for
from survpipe.studies.design.scenarios import Scenario
from survpipe.studies.design.settings import MAX_REPLICATES, Cutoff
from survpipe.studies.design.streams import Streams
from survpipe.studies.running.analyses import Analysis, prepare
from survpipe.studies.running.estimates import NO_ESTIMATE, NO_TERM, SCHEMA, Rows, Verdict, has_estimate
from survpipe.studies.running.one_sided import one_sided
from survpipe.studies.running.program import Answers, Program
from survpipe.studies.running.readout import Readout, as_result, read_result
from survpipe.studies.trials.calendar import Trials
from survpipe.studies.trials.stopping import until_stopped

# Arrays of this many values stay in the processor's cache.
_CHUNK_VALUES = 50_000
_PILOT_REPLICATES = 20


def run_batch(scenario: Scenario, start: int, stop: int) -> pa.Table:
    """The estimates of the replicates from `start` up to `stop`, in order of replicate and analysis."""
    sampler = sampler_for(scenario.design)
    runners = [_Runner(scenario, analysis, range(start, stop)) for analysis in prepare(scenario)]
    tables = []
    for first, chunk, wanted in _chunks(sampler, scenario.seed, start, stop):
        share = chunk.censored_share(wanted)
        parts = [
            rows.table(scenario.label, runner.analysis.name, share[rows.replicate - first - wanted[0]])
            for runner in runners
            for rows in runner.run(chunk, first, wanted)
        ]
        table = pa.concat_tables(parts)
        tables.append(table.sort_by("replicate") if len(parts) > 1 else table)
    return pa.concat_tables(tables or [SCHEMA.empty_table()])


def replay(scenario: Scenario, replicate: int) -> tuple[Observations, dict[str, Result | str]]:
    """One replicate's data, and each analysis's full result or the reason why it has none."""
    if not 0 <= replicate < MAX_REPLICATES:
        raise InputError(f"Replicates are numbered from 0 to {MAX_REPLICATES - 1:,}, not {replicate}.")
    first, chunk, _ = next(_chunks(sampler_for(scenario.design), scenario.seed, replicate, replicate + 1))
    results = {
        each.name: _Runner(scenario, each, range(replicate, replicate + 1)).result(
            chunk, first, replicate - first
        )
        for each in prepare(scenario)
    }
    return chunk.observations(replicate - first), results


def _chunks(sampler: Sampler, seed: int, start: int, stop: int) -> Iterator[tuple[int, Draws, IntArray]]:
    """Each chunk's first replicate, its data, and the positions in it that were asked for.

    Chunks start at fixed multiples, so not even rounding can depend on where a batch starts.
    """
    size = _chunk_size(sampler)
    for first in range(start - start % size, stop, size) if start < stop else ():
        wanted = np.arange(max(start - first, 0), min(stop - first, size))
        yield first, sampler.draw(seed, first, first + size), wanted


def _chunk_size(sampler: Sampler) -> int:
    return max(_CHUNK_VALUES // sampler.size, 1)


class _Runner:
    def __init__(self, scenario: Scenario, analysis: Analysis, batch: range) -> None:
        self.seed, self.analysis, self._batch = scenario.seed, analysis, batch
        self._answers: dict[tuple[range, Cutoff | None], Answers] = {}

    def run(self, chunk: Draws, first: int, wanted: IntArray) -> Iterator[Rows]:
        if (schedule := self.analysis.schedule) and isinstance(chunk, Trials):
            looks = list(zip(schedule.cutoffs, self.analysis.boundary.p_value, strict=True))
            return until_stopped(self._look, looks, chunk, first, wanted)
        return self._look(chunk, first, wanted)

    def _look(self, chunk: Draws, first: int, wanted: IntArray) -> Iterator[Rows]:
        for rows in self._fits(chunk, first, wanted):
            if self.analysis.halves_p_values:
                yield one_sided(rows, self.analysis.alternative, {name for _, name in self._required_terms})
            else:
                yield rows

    def _fits(self, chunk: Draws, first: int, wanted: IntArray) -> Iterator[Rows]:
        """The batched form takes the sound fits. The others go to the public function for its diagnosis."""
        if batched := self.analysis.batched:
            done, numbers = _fit_blocks(batched, chunk, wanted, self._streams(first))
            width = len(batched.terms)
            yield Rows(
                replicate=np.repeat(first + done, width),
                numbers=numbers,
                term=np.tile(np.arange(width), len(done)),
                terms=batched.terms,
                verdict=has_estimate(numbers).astype(np.int64),
                verdicts=[Verdict(error=NO_ESTIMATE), Verdict()],
            )
            wanted = np.setdiff1d(wanted, done) if len(done) < len(wanted) else wanted[:0]
        if wanted.size:
            yield _stacked(
                (first + position, self._rows(chunk, first, position)) for position in wanted.tolist()
            )

    def _streams(self, first: int) -> IntArray | None:
        """Of each replicate of a chunk, if the analysis draws."""
        sampler = self.analysis.sampler
        if not draws_its_limits(self.analysis.checked):
            return None
        return Streams(self.seed, sampler.design).seeds(first, first + _chunk_size(sampler))

    def result(self, chunk: Draws, first: int, position: int) -> Result | str:
        if fault := chunk.fault(position):
            return fault
        if isinstance(self.analysis.call, Program):
            answer = self._answer(
                self.analysis.call, first + position, chunk.cutoff if isinstance(chunk, Trials) else None
            )
            return answer if isinstance(answer, str) else as_result(answer, self.analysis.level)
        data = chunk.observations(position)
        try:
            return self.analysis.run(data, self.seed, first + position)
        except MemoryError:
            raise
        except Exception as error:
            # A failure is a finding of the study, and the other replicates still count.
            return describe(error)

    def _answer(self, program: Program, replicate: int, cutoff: Cutoff | None) -> pd.DataFrame | str:
        """A program is slow to start, so it takes the whole batch, or the whole pilot, at once."""
        span = self._batch if replicate in self._batch else range(_PILOT_REPLICATES)

        def replicates() -> Iterator[tuple[int, Observations]]:
            for first, chunk, wanted in _chunks(self.analysis.sampler, self.seed, span.start, span.stop):
                known = chunk.at(cutoff) if cutoff and isinstance(chunk, Trials) else chunk
                yield from ((first + i, known.observations(i)) for i in wanted.tolist() if not known.fault(i))

        if (span, cutoff) not in self._answers:
            self._answers[span, cutoff] = program.run(replicates(), self.seed)
        return self._answers[span, cutoff][replicate]

    def _readout(self, chunk: Draws, first: int, position: int) -> Readout | str:
        result = self.result(chunk, first, position)
        if isinstance(result, str):
            return result
        try:
            readout = read_result(result, self.analysis.sampler.pattern.everyone)
        except (ValueError, TypeError) as error:
            return describe(error)
        # A method that fits each cause or transition lists its terms under those.
        by_cause = {name for _, name in readout} if self.analysis.record.separates_causes else set()
        if absent := [
            term for term in self._required_terms if term not in readout and term[1] not in by_cause
        ]:
            population, name = absent[0]
            return f"There are no rows for {name} in {population}, which changes what the other terms mean."
        return readout

    @cached_property
    def _required_terms(self) -> list[Term]:
        """Without its first level a factor gets another reference, and so does a mixture's proportion."""
        analysis, sampler = self.analysis, self.analysis.sampler
        if analysis.record.estimand == "mixture":
            terms = ["Intercept" if analysis.checked.get("membership_formula") else "proportion"]
            if formula := analysis.checked.get("formula"):
                terms += build_design(sampler.pattern.probe, formula).columns
            return [(name, term) for name in sampler.populations for term in terms]
        if analysis.settings.method and (formula := analysis.checked.get("formula")):
            return [
                (sampler.pattern.everyone, name)
                for name in build_design(sampler.pattern.probe, formula).columns
            ]
        return []

    def _rows(self, chunk: Draws, first: int, position: int) -> Readout:
        readout = self._readout(chunk, first, position)
        if isinstance(readout, str):
            return dict.fromkeys(self._usual_terms, (np.full(len(NUMBERS), np.nan), Verdict(error=readout)))
        return readout

    @cached_property
    def _usual_terms(self) -> list[Term]:
        """The terms of the scenario's first success, which give a failed fit its rows."""
        for first, chunk, wanted in _chunks(self.analysis.sampler, self.seed, 0, _PILOT_REPLICATES):
            for position in wanted.tolist():
                if not isinstance(readout := self._readout(chunk, first, position), str):
                    return list(readout)
        return [NO_TERM]


def _fit_blocks(
    batched: BatchedFit, chunk: Draws, wanted: IntArray, streams: IntArray | None
) -> tuple[IntArray, FloatArray]:
    """The positions of the sound fits, and the numbers of each one's terms."""
    done, found = [wanted[:0]], [np.empty((0, len(NUMBERS)))]
    for positions, replicates in chunk.blocks(batched.padded):
        if (own := np.flatnonzero(np.isin(positions, wanted, kind="table"))).size:
            seeded = replicates if streams is None else replace(replicates, streams=streams[positions])
            numbers, sound = batched.fit(seeded, own)
            done.append(positions[own[sound]])
            found.append(numbers[sound].reshape(-1, len(NUMBERS)))
    return np.concatenate(done), np.concatenate(found)


def _stacked(readouts: Iterable[tuple[int, Readout]]) -> Rows:
    terms: dict[Term, int] = {}
    verdicts: dict[Verdict, int] = {}
    rows = [
        (replicate, numbers, terms.setdefault(term, len(terms)), verdicts.setdefault(verdict, len(verdicts)))
        for replicate, readout in readouts
        for term, (numbers, verdict) in readout.items()
    ]
    replicate, numbers, term, verdict = map(np.array, zip(*rows, strict=True))
    return Rows(replicate, numbers, term, list(terms), verdict, list(verdicts))
