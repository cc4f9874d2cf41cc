"""Pages that between them hold every method, built once for all the tests of the reports."""

import io
import json
from dataclasses import fields
from functools import cache
from html.parser import HTMLParser

import numpy as np
import pandas as pd

import survpipe
from survpipe.core.result import Result
from survpipe.reports.inputs import StoredAnalysis
from survpipe.reports.pages.dataset import render_dataset
from survpipe.reports.pages.study import render_study
from survpipe.reports.settings import ReportSettings
from survpipe.reports.writers.csv import write_csv
from survpipe.studies.design.scenarios import scenarios
from survpipe.studies.design.settings import StudySettings
from survpipe.studies.performance.tables import summarise
from survpipe.studies.running.batch import run_batch
from tests.mixtures.examples import BOTH, ROWS, regressions
from tests.mixtures.examples import load as load_mixture
from tests.support import dataset

AWKWARD = ["<script>alert(1)</script>", "=1+1", "$x_1$", "_x"]
FORMATS = ["html", "docx", "xlsx"]
STUDY = {
    "seed": 1,
    "replicates": 100,
    "populations": {"units": {"family": "weibull", "shape": 1.5, "characteristic_life": 24}},
    "censoring": {"share": 0.3},
    "grid": {"size": [10, 40]},
    "analyses": {
        "fit": {"method": "parametric", "family": "exponential", "probabilities": [], "truth": {"mean": 40}}
    },
}


def lung(**keys):
    columns = {"time": "time", "status": "status", "group": "sex"}
    return survpipe.load(dataset("lung"), **{"columns": columns, "event_values": [2], "unit": "days", **keys})


def simulated(labels, size, seed=1):
    """Each label has longer lives than the last."""
    rng = np.random.default_rng(seed)
    which = np.arange(size) % len(labels)
    life, end = rng.weibull(1.5, size) * (10 + 2 * which), rng.uniform(0, 60, size)
    columns = {"t": np.minimum(life, end), "d": (life <= end) * 1, "x": rng.normal(size=size)}
    return pd.DataFrame({**columns, "arm": np.array(labels)[which]})


def load_simulated(frame, **roles):
    return survpipe.load(frame, columns={"time": "t", "status": "d", **roles}, event_values=[1])


def stored(data, name, method, **options):
    """As the pipeline reads it back: a plain Result, whose summary has been through JSON."""
    result = getattr(survpipe, method)(data, **options)
    summary = json.loads(json.dumps(result.summary), parse_constant=lambda _: None)
    kept = {key.name: getattr(result, key.name) for key in fields(Result) if key.name != "summary"}
    return StoredAnalysis(name, method, Result(summary=summary, **kept))


def page_of(data, analyses, faulty=False, **settings):
    """A page survives a section that raises, so the tests must look for one."""
    page = render_dataset("data", None, None, data, None, analyses, {}, ReportSettings(**settings))
    assert faulty or not [failure for failure in page.digest["failures"] if "rendering" in failure]
    return page


def to_csv(frame):
    write_csv(frame, buffer := io.BytesIO())
    return buffer.getvalue()


def _plans():
    long_names = [f"Carboplatin and paclitaxel with bevacizumab maintenance, cohort {i:02}" for i in range(8)]
    stress = {"temp": {"law": "arrhenius", "unit": "celsius", "use": 130}}
    marrow = dataset("bmt").assign(cause=lambda rows: np.where(rows["d2"] == 1, 1, 2 * rows["d3"]))
    return {
        "trial": (
            lung,
            {
                "describe": {},
                "kaplan_meier": {"times": [365]},
                "logrank": {},
                "cox": {"formula": "sex + age"},
                "aft": {"formula": "sex + age"},
                "parametric_ph": {"formula": "sex", "diagnostics": False},
            },
        ),
        "curves": (
            lung,
            {
                "nelson_aalen": {},
                "life_table": {},
                "hazard": {},
                "ecdf": {"times": [365]},
                "rank_regression": {"formula": "sex"},
            },
        ),
        "assessed": (
            lung,
            {
                "cox": {"formula": "sex + age", "diagnostics": False},
                "validate": {"model": "cox", "folds": 3},
                "standardize": {"model": "cox", "vary": "sex"},
                "check_coverage": {"model": "cox", "replicates": 20},
            },
        ),
        "groups": (
            lambda: load_simulated(simulated([*long_names, *AWKWARD], 360), group="arm"),
            {
                "kaplan_meier": {},
                "logrank": {},
                "parametric": {},
                "cox": {"formula": "arm", "diagnostics": False},
            },
        ),
        "flexible": (
            lung,
            {"spline": {"formula": "sex", "diagnostics": False}, "cure": {"diagnostics": False}},
        ),
        "motors": (
            lambda: survpipe.load(
                dataset("imotor"), columns={"time": "time", "status": "status"}, unit="hours"
            ),
            {"life_test": {"stresses": stress}, "compare_families": {"families": ["weibull", "lognormal"]}},
        ),
        "pumps": (
            lambda: survpipe.load(
                dataset("pumps"),
                columns={"time": "time", "status": "status"},
                event_values=["bearing", "seal", "wiring", "unknown"],
            ),
            {
                "failure_modes": {"masked": "unknown", "times": [600]},
                "forecast": {"model": "failure_modes", "times": [50, 100]},
            },
        ),
        "intervals": (
            lambda: survpipe.load(
                dataset("bcdeter"), columns={"lower": "lower", "upper": "upper", "group": "treat"}
            ),
            {"turnbull": {"times": [12]}},
        ),
        "causes": (
            lambda: survpipe.load(marrow, columns={"time": "t2", "status": "cause"}, event_values=[1, 2]),
            {
                "aalen_johansen": {},
                "fine_gray": {"formula": "z1 + z8", "cause": 1, "predict": [{"z1": 30, "z8": 1}]},
                "absolute_risk": {"formula": "z8", "cause": 1, "diagnostics": False},
                "multistate": {"times": [365]},
            },
        ),
        "repairs": (
            lambda: survpipe.load(
                dataset("valveSeat"), columns={"time": "time", "status": "status", "id": "id"}
            ),
            {"mcf": {"times": [300]}, "nhpp": {}},
        ),
        "mixed_regressions": (
            lambda: load_mixture(regressions(size=80, nameless=0)),
            {
                "pla": {**BOTH, "predict": ROWS.to_dict("records"), "times": [1]},
            },
        ),
        "mixture": (
            lambda: load_simulated(simulated(AWKWARD[2:], 30), population="arm"),
            {"lvpla": {"family": "normal", "search": "exhaustive"}, "pla": {"family": "normal"}},
        ),
    }


METHODS_SHOWN = {method for _, analyses in _plans().values() for method in analyses}
PAGES = [*_plans(), "study"]


@cache
def study_result():
    cells = scenarios(StudySettings(**STUDY))
    return summarise(cells, (run_batch(cell, 0, STUDY["replicates"]) for cell in cells))


@cache
def example(name):
    if name == "study":
        study = StoredAnalysis(name, "study", study_result())
        return render_study(name, None, STUDY, study, ReportSettings(formats=FORMATS))
    load, analyses = _plans()[name]
    data = load()
    for options in analyses.values():
        if fit := options.get("model"):
            options["model"] = getattr(survpipe, fit)(data, **analyses[fit])
    results = [stored(data, method, method, **options) for method, options in analyses.items()]
    return page_of(data, results, formats=FORMATS)


class Contents(HTMLParser):
    """What a reader sees of a page or an SVG: its text, its table rows, and the tags that make it up."""

    def __init__(self, markup):
        super().__init__()
        self.tags, self.pieces, self.rows = [], [], []
        self._hidden = self._in_cell = False
        self.feed(markup)
        self.rows = [[cell.strip() for cell in row] for row in self.rows]
        self.text = " ".join(" ".join(self.pieces).split())

    def handle_starttag(self, tag, attrs):
        self.tags.append((tag, dict(attrs)))
        self._hidden = tag == "style"
        if tag == "tr":
            self.rows.append([])
        if tag in ("td", "th"):
            self.rows[-1].append("")
            self._in_cell = True

    def handle_endtag(self, tag):
        self._hidden = False
        self._in_cell &= tag not in ("td", "th")

    def handle_data(self, data):
        if not self._hidden:
            self.pieces.append(data)
        if self._in_cell:
            self.rows[-1][-1] += data
