"""The one list of analyses, for the Python API, the config check, the DAG and the studies."""

from importlib import import_module
from typing import Any

from survpipe.core.errors import InputError, did_you_mean

# Each method is the function of its own name in the module named here.
METHODS = {
    "describe": "survpipe.nonparametric.baseline.describe",
    "kaplan_meier": "survpipe.nonparametric.curves.kaplan_meier",
    "nelson_aalen": "survpipe.nonparametric.curves.nelson_aalen",
    "turnbull": "survpipe.nonparametric.npmle.turnbull",
    "aalen_johansen": "survpipe.nonparametric.competing.aalen_johansen",
    "life_table": "survpipe.nonparametric.curves.life_table",
    "hazard": "survpipe.nonparametric.curves.hazard",
    "ecdf": "survpipe.nonparametric.curves.ecdf",
    "logrank": "survpipe.nonparametric.rank_tests.logrank",
    "rank_regression": "survpipe.nonparametric.rank_tests.rank_regression",
    "parametric": "survpipe.models.parametric.analysis",
    "compare_families": "survpipe.models.parametric.compare_families",
    "aft": "survpipe.models.regression.aft",
    "parametric_ph": "survpipe.models.regression.parametric_ph",
    "spline": "survpipe.models.spline.analysis",
    "cure": "survpipe.models.cure.analysis",
    "life_test": "survpipe.models.life_test",
    "failure_modes": "survpipe.models.failure_modes.analysis",
    "cox": "survpipe.models.cox",
    "fine_gray": "survpipe.models.competing.fine_gray.analysis",
    "absolute_risk": "survpipe.models.competing.absolute_risk",
    "multistate": "survpipe.models.competing.multistate",
    "mcf": "survpipe.nonparametric.recurrent.mcf",
    "nhpp": "survpipe.models.nhpp.analysis",
    "pla": "survpipe.mixtures.pla.analysis",
    "lvpla": "survpipe.mixtures.lvpla.analysis",
    "validate": "survpipe.assessment.validation.analysis",
    "forecast": "survpipe.assessment.forecasting.analysis",
    "standardize": "survpipe.assessment.standardize",
    "check_coverage": "survpipe.studies.coverage",
}


def get_method(name: str) -> Any:
    """The analysis called `name`, imported now."""
    if name not in METHODS:
        raise InputError(f"There is no method {name!r}. {did_you_mean(name, METHODS)}")
    return getattr(import_module(METHODS[name]), name)
