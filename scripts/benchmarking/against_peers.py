"""Each work by survpipe and by its peers, side by side."""

import sys
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarking.contenders.common import PROBE_VISITS
from benchmarking.markdown import figure, heading, row, table, verdict
from benchmarking.measure import Timing, measure, write_data
from benchmarking.samples import mixture
from benchmarking.work import Work

_ENUMERATION_CAP = 600
_LVPLA_SIZES = {2: (12, 100, 1000, 10_000), 3: (12, 30, 100, 300), 4: (30,)}
_LVPLA_TARGETS = {(2, 10_000), (3, 100)}


@dataclass
class Race:
    work: Work
    ours: Timing
    peers: dict[str, Timing]
    floor: Timing | None

    @property
    def fastest(self) -> str | None:
        counted = {name: timing.seconds for name, timing in self.peers.items() if not timing.fault}
        return min(counted, key=counted.__getitem__, default=None)


def compare(works: Mapping[str, Work], scratch: Path, cap: float) -> None:
    races = {name: _race(work, scratch / name, cap) for name, work in works.items()}
    columns = ("Work", "survpipe (s)", "Fastest peer (s)", "Times faster", "Target", "Floor (s)")
    table("Against the fastest peer", columns, (_headline(race, cap) for race in races.values()))
    table(
        "Every contender",
        ("Work", "Warm seconds (first call; peak MB)"),
        (
            (race.work.title, ", ".join(map(_details, {"survpipe": race.ours, **race.peers}.items())))
            for race in races.values()
        ),
    )
    if cox_works := {name: work for name, work in works.items() if work.function == "basic.cox"}:
        _cox_with_diagnostics(cox_works, scratch)
    if "lvpla" in races:
        _lvpla_growth(races["lvpla"].peers["SciPy"].seconds, scratch)


def _race(work: Work, folder: Path, cap: float) -> Race:
    frame = work.data()
    write_data(frame, folder)
    # The first process compiles any kernel that was edited since the install.
    measure("survpipe", work.function, folder, _ENUMERATION_CAP, to_beat=-np.inf)
    ours = measure("survpipe", work.function, folder, cap)
    if ours.fault:
        raise SystemExit(f"{work.title}: survpipe {ours.fault}.")
    race = Race(work, ours, {}, measure("floor", work.floor, folder, cap) if work.floor else None)
    for peer in work.peers:
        if peer == "SciPy":
            timing = measure(peer, work.function, folder, _ENUMERATION_CAP, to_beat=0)
        else:
            best = race.peers[race.fastest].seconds if race.fastest else np.inf
            timing = measure(peer, work.function, folder, cap, to_beat=best)
        timing.fault = timing.fault or _disagreement(work, frame, ours, timing)
        race.peers[peer] = timing
        print(f"{work.title}: {_details((peer, timing))}", file=sys.stderr)
    return race


def _disagreement(work: Work, frame: pd.DataFrame, ours: Timing, peer: Timing) -> str | None:
    if work.function == "basic.turnbull":
        mine, theirs = (_interval_loglik(frame, timing.answer["survival"]) for timing in (ours, peer))
        if mine < theirs - 1e-6:
            raise SystemExit(f"Turnbull: survpipe's log-likelihood {mine} is below a peer's, {theirs}.")
        return (
            None if mine - theirs < work.agreement * abs(mine) else f"short by {mine - theirs:.3g} in loglik"
        )
    for name, values in peer.answer.items():
        mine = np.array(ours.answer[name])
        if len(mine) != len(values):
            return f"{name} has {len(values):,} values, not {len(mine):,}"
        gap = np.abs(mine - values).max() / np.abs(mine).max()
        if not gap <= work.agreement:
            return f"{name} differs by {gap:.1e}"
    return None


def _interval_loglik(frame: pd.DataFrame, survival: list[float]) -> float:
    """A curve has no mass between an end and the probe that follows it."""
    at = np.r_[survival, 0.0]
    lower, upper = (at[np.searchsorted(PROBE_VISITS, frame[end])] for end in ("lower", "upper"))
    with np.errstate(divide="ignore"):
        return float(np.log(lower - upper).sum())


def _headline(race: Race, cap: float) -> tuple[str, ...]:
    seconds, fastest = race.ours.seconds, race.fastest
    if fastest is None and not any(timing.first is None for timing in race.peers.values()):
        raise SystemExit(f"{race.work.title}: no peer agrees with survpipe.")
    peer_seconds = race.peers[fastest].seconds if fastest else cap
    ratio = peer_seconds / seconds
    return (
        race.work.title,
        figure(seconds),
        f"{fastest} {figure(peer_seconds)}" if fastest else f"none within {cap:g}",
        ("" if fastest else "over ") + figure(ratio),
        f"{race.work.target:,g}, {verdict(ratio >= race.work.target)}",
        f"{figure(race.floor.seconds)} (×{figure(seconds / race.floor.seconds)})" if race.floor else "",
    )


def _details(entry: tuple[str, Timing]) -> str:
    name, timing = entry
    if timing.first is None:
        return f"{name} {timing.fault}"
    costs = (
        f"{figure(timing.first)}; {timing.peak_mb:,.0f}" if timing.warm else f"once; {timing.peak_mb:,.0f}"
    )
    return f"{name} {figure(timing.seconds)} ({costs})" + (f" [{timing.fault}]" if timing.fault else "")


def _cox_with_diagnostics(works: Mapping[str, Work], scratch: Path) -> None:
    heading("Cox with its diagnostics", "Work", "Peak memory, in design matrices", "At most 3")
    for name, work in works.items():
        timing = measure("survpipe", "basic.cox_memory", scratch / name, _ENUMERATION_CAP, to_beat=-np.inf)
        matrices = timing.answer["matrices"][0]
        row(work.title, f"{matrices:.2f}", verdict(matrices <= 3))


def _lvpla_growth(enumeration: float, scratch: Path) -> None:
    heading("LVPLA as it grows", "k", "r", "Seconds", "Certified", f"Within {figure(enumeration)} s")
    for populations, sizes in _LVPLA_SIZES.items():
        for censored in sizes:
            folder = scratch / f"lvpla-{populations}-{censored}"
            write_data(mixture(populations, censored), folder)
            timing = measure("survpipe", "basic.lvpla", folder, _ENUMERATION_CAP, to_beat=0)
            answer = {name: values[0] for name, values in timing.answer.items()}
            gap = answer["upper_bound"] - answer["objective"]
            met = bool(answer["certified"]) and timing.seconds <= enumeration
            row(
                populations,
                f"{censored:,}",
                figure(timing.seconds),
                "yes" if answer["certified"] else f"no, gap {figure(gap)}",
                verdict(met) if (populations, censored) in _LVPLA_TARGETS else "",
            )
