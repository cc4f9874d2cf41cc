"""The cost of commands, from a file to its report."""

import compileall
import os
import re
import statistics
import subprocess
import sys
import time
from pathlib import Path
from typing import Any, NamedTuple

import pyarrow as pa
import pyarrow.csv
import yaml

from benchmarking.contenders.designs import WEIBULL_STUDY
from benchmarking.markdown import figure, heading, row, verdict
from benchmarking.samples import MILLION, lifetimes

_TOOLS = Path(sys.executable).parent
_TOP = Path(__file__).resolve().parents[2]
_VETERAN = _TOP / "config" / "data" / "veteran.csv"
_COX_SCRIPT = f"""
import survpipe
data = survpipe.load({str(_VETERAN)!r}, columns=dict(time="time", status="status"), event_values=[1])
print(survpipe.cox(data, formula="C(trt) + karno"))
"""
_COLUMNS = {"time": "time", "status": "status", "group": "group"}
_VETERAN_DATASET = {"file": str(_VETERAN), "columns": _COLUMNS | {"group": "trt"}, "event_values": [1]}
_EMPTY = "an empty Snakefile"
_LARGE_ANALYSES = {
    "curve": {"method": "kaplan_meier"},
    "test": {"method": "logrank"},
    "cox": {"method": "cox", "formula": "group + x0 + x1 + x2"},
    "aft": {"method": "aft", "family": "weibull", "formula": "group + x0 + x1 + x2"},
}


class Cost(NamedTuple):
    seconds: float
    peak_mb: float
    """Of the largest process."""


def _cost(folder: Path, *command: str) -> Cost:
    peak, started = 0.0, time.perf_counter()
    with subprocess.Popen(
        [_TOOLS / command[0], *command[1:]], cwd=folder, stdout=subprocess.DEVNULL
    ) as process:
        while True:
            try:
                status = process.wait(0.1)
                break
            except subprocess.TimeoutExpired:
                peak = max(peak, _peak_mb(process.pid))
    if status:
        raise SystemExit(f"{' '.join(command)} failed in {folder}.")
    return Cost(time.perf_counter() - started, peak)


def _peak_mb(process: int) -> float:
    """Workers outlive their parent by a moment, so the system's own count of children misses them."""
    try:
        own = re.search(r"VmHWM:\s*(\d+)", Path(f"/proc/{process}/status").read_text())
        children = " ".join(path.read_text() for path in Path(f"/proc/{process}/task").glob("*/children"))
    except OSError:
        return 0.0
    return max([int(own[1]) / 1024 if own else 0.0, *map(_peak_mb, map(int, children.split()))])


def _seconds(folder: Path, *command: str) -> float:
    started = time.perf_counter()
    subprocess.run([_TOOLS / command[0], *command[1:]], cwd=folder, capture_output=True, check=True)
    return time.perf_counter() - started


def _median_seconds(folder: Path, *command: str) -> float:
    return statistics.median(_seconds(folder, *command) for _ in range(7))


def _project(folder: Path, **config: Any) -> Path:
    folder.mkdir(exist_ok=True)
    (folder / "my.yaml").write_text(yaml.safe_dump(config))
    return folder


def _run(folder: Path, *arguments: str) -> Cost:
    return _cost(folder, "survpipe", "run", "my.yaml", *arguments)


def _seconds_in_jobs(folder: Path, *rules: str) -> float:
    logs = [log for rule in rules for log in (folder / "results" / "logs" / rule).rglob("*.log")]
    return sum(float(re.findall(r"Took ([\d.]+) s", log.read_text())[-1]) for log in logs)


def _write_csv(path: Path, rows: int) -> None:
    frame = lifetimes(rows, covariates=3, group=True).round(9)
    pyarrow.csv.write_csv(pa.Table.from_pandas(frame), path)


def scaling(scratch: Path) -> None:
    heading("From the CSV to the report", "Rows", "Seconds", "Peak MB", "Page MB", "Growth (at most 13, 11)")
    previous = None
    for rows in (MILLION // 10, MILLION, 10 * MILLION):
        dataset = {"file": "data.csv", "columns": _COLUMNS, "analyses": _LARGE_ANALYSES}
        folder = _project(scratch / f"rows-{rows}", datasets={"large": dataset})
        _write_csv(folder / "data.csv", rows)
        if previous is None:
            _run(folder, "--results", "compiled")
        cost, growth = _run(folder), ""
        if previous:
            seconds, memory = cost.seconds / previous.seconds, cost.peak_mb / previous.peak_mb
            met = verdict(seconds <= 13 and memory <= 11)
            growth = f"time ×{figure(seconds)}, memory ×{figure(memory)}, {met}"
        page = (folder / "results/datasets/large/report.html").stat().st_size / 1e6
        row(f"{rows:,}", figure(cost.seconds), figure(cost.peak_mb), figure(page), growth)
        previous = cost


def first_run(scratch: Path) -> None:
    """From the last commit, installed by its git URL into a new environment."""
    heading("After installing", "What", "Seconds", "Target")
    folder = _project(scratch / "first", datasets={"veteran": _VETERAN_DATASET})
    subprocess.run([sys.executable, "-m", "venv", folder / "venv"], check=True)

    def seconds(program: str, *arguments: str) -> float:
        started = time.perf_counter()
        command = [folder / "venv" / "bin" / program, *arguments]
        environment = os.environ | {"XDG_CACHE_HOME": str(folder / "cache")} if program != "pip" else None
        subprocess.run(command, cwd=folder, env=environment, capture_output=True, check=True)
        return time.perf_counter() - started

    def compare(what: str, measured: float, factor: float, other: str, beside: float) -> None:
        met = verdict(measured <= factor * beside)
        row(what, figure(measured), f"{factor:g} times {other}, {figure(beside)} s: {met}")

    row("`pip install git+URL`", figure(seconds("pip", "install", f"git+{_TOP.as_uri()}")), "")
    first, *later = (seconds("python", "-c", _COX_SCRIPT) for _ in range(6))
    pandas = statistics.median(seconds("python", "-c", "import pandas") for _ in range(5))
    compare("The first `cox` in a script", first, 1.5, "a later one", statistics.median(later))
    compare("A later script that fits `cox`", statistics.median(later), 2, "`import pandas`", pandas)
    first, *later = (seconds("survpipe", "run", "my.yaml", "--results", f"run-{n}") for n in range(4))
    compare("The first run, default analyses", first, 1.5, "the next", statistics.median(later))


def overheads(scratch: Path) -> None:
    heading("Overheads", "What", "Measured", "Target")
    # As an install does. An editable one has bytecode only where Python may write it.
    compileall.compile_dir(_TOP / "survpipe", quiet=1)
    shown = _median_seconds(scratch, "survpipe", "--help")
    pandas = _median_seconds(scratch, "python", "-c", "import pandas")
    _against("`survpipe --help`", shown, 1, "`import pandas`", pandas)
    folder = _project(scratch / "empty")
    (folder / "Snakefile").touch()
    empty = _median_seconds(folder, "snakemake", "--cores", "all")
    _small_runs(scratch, empty)
    _many_datasets(scratch, empty)
    _large_study(scratch)


def _against(what: str, seconds: float, factor: float, other: str, beside: float) -> None:
    measured = f"{figure(seconds)} s, {figure(seconds / beside)} times {other} ({figure(beside)} s)"
    row(what, measured, f"{factor:g} times: {verdict(seconds <= factor * beside)}")


def _small_runs(scratch: Path, empty: float) -> None:
    folder, examples = _project(scratch / "idle"), str(_TOP / "config" / "config.yaml")
    _cost(folder, "survpipe", "run", examples)
    _against(
        "The examples, with nothing to do",
        _median_seconds(folder, "survpipe", "run", examples),
        1.5,
        _EMPTY,
        empty,
    )
    fresh, renamed = [], []
    for number in range(5):
        folder = _project(scratch / f"small-{number}", datasets={"veteran": _VETERAN_DATASET})
        fresh.append(_seconds(folder, "survpipe", "run", "my.yaml"))
        _project(folder, datasets={"veteran": _VETERAN_DATASET | {"title": "Lung cancer"}})
        renamed.append(_seconds(folder, "survpipe", "run", "my.yaml"))
    _against("The veterans' trial, default analyses", statistics.median(fresh), 2, _EMPTY, empty)
    _against("The same after changing a title", statistics.median(renamed), 1.5, _EMPTY, empty)


def _many_datasets(scratch: Path, empty: float) -> None:
    datasets = {f"d{number}": {"file": f"d{number}.csv", "columns": _COLUMNS} for number in range(100)}
    folder = _project(scratch / "many", datasets=datasets)
    for number in range(100):
        _write_csv(folder / f"d{number}.csv", 100 + number)
    seconds = _run(folder).seconds
    _against("100 small datasets, default analyses", seconds, 20, _EMPTY, empty)
    share = _seconds_in_jobs(folder, "analyse_by_default", "dataset_report") / (seconds * os.cpu_count())
    row("Their share in analyses and figures", f"{share:.0%}", f"over half: {verdict(share > 0.5)}")


def _large_study(scratch: Path) -> None:
    folder = _project(scratch / "million", studies={"weibull": WEIBULL_STUDY | {"replicates": MILLION}})
    cost = _run(folder)
    busy = _seconds_in_jobs(folder, "simulate") / os.cpu_count()
    overhead = 1 - (busy + _seconds_in_jobs(folder, "summarise", "study_report")) / cost.seconds
    row(
        "1,000,000 Weibull replicates",
        f"{figure(cost.seconds)} s, {overhead:.0%} of it outside jobs; peak {figure(cost.peak_mb)} MB",
        f"under 20%: {verdict(overhead < 0.2)}; under 1 GB: {verdict(cost.peak_mb < 1000)}",
    )
    _project(folder, studies={"weibull": WEIBULL_STUDY | {"replicates": MILLION, "batch_size": 100}})
    cost = _run(folder, "--results", "planned", "--", "--dry-run", "--quiet", "all")
    row("A dry run of 10,000 batches", f"{figure(cost.seconds)} s; peak {figure(cost.peak_mb)} MB", "")
