"""Small studies, written as a config would write them."""

from itertools import pairwise

import pyarrow as pa

from survpipe.core.validation import validate
from survpipe.observations.analysis import find_record
from survpipe.studies.design.scenarios import scenarios
from survpipe.studies.design.settings import Design, StudySettings
from survpipe.studies.design.simulator import Simulator
from survpipe.studies.performance.tables import summarise
from survpipe.studies.running.batch import run_batch

WEIBULL = {"family": "weibull", "shape": 2, "characteristic_life": 10}
EXPONENTIAL = {"family": "exponential", "rate": 0.1}
NORMAL = {"family": "normal", "location": 0, "scale": 1}
TWO_NORMALS = {"a": NORMAL, "b": {"family": "normal", "location": 1, "scale": 2}}
COVARIATES = {"x": {**NORMAL, "coefficient": 0.5}, "z": {"probability": 0.4, "coefficient": -0.8}}


def design(**settings):
    return {"size": 40, "populations": {"a": WEIBULL}, **settings}


def study(**settings):
    usual = {"seed": 1, "replicates": 10, "analyses": {"fit": {"method": "parametric", "family": "weibull"}}}
    return validate(StudySettings, usual | design(**settings))


def scenario(analysis=None, **settings):
    (only,) = scenarios(study(**settings, **({"analyses": {"fit": analysis}} if analysis else {})))
    return only


def scenario_of_a_fit(method):
    """The method is given a Weibull regression of each replicate."""
    options = {"standardize": {"vary": "z"}, "check_coverage": {"replicates": 20}}.get(method, {})
    analyses = {
        "aft": {"method": "aft", "formula": "x + z"},
        "fit": {"method": method, "model": "aft", **options},
    }
    return scenario(analyses=analyses, covariates=COVARIATES, model="aft", censoring={"time": 15})


def scenario_of_events(method):
    """For a method that needs recurrent events, or a cause to model. Any other gets None."""
    arms = {"covariates": {"z": COVARIATES["z"]}, "model": "ph", "censoring": {"time": 15}, "size": 100}
    if find_record(method).counts_events:
        return scenario({"method": method}, recurrent={"clock": "total"}, censoring={"time": 15})
    if method == "failure_modes":
        modes = {"wear": WEIBULL, "shock": EXPONENTIAL}
        return scenario({"method": method}, populations={}, causes=modes, censoring={"time": 15}, size=100)
    if method not in ("fine_gray", "absolute_risk"):
        return None
    causes = {"wear": {**WEIBULL, "incidence": 0.4}, "shock": EXPONENTIAL}
    return scenario(
        {"method": method, "formula": "z", "cause": "wear"}, populations={}, causes=causes, **arms
    )


def simulate(replicates=1, **settings):
    return Simulator(validate(Design, design(**settings))).simulate(1, 0, replicates)


def summary_of(cell, replicates):
    return summarise([cell], [run_batch(cell, 0, replicates)])


def in_batches(cell, edges):
    return pa.concat_tables(run_batch(cell, start, stop) for start, stop in pairwise(edges))
