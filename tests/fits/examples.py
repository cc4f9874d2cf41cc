"""One fit of each kind, with rows to predict at."""

from functools import cache

import pandas as pd

import survpipe
from tests.support import dataset

PATIENTS = pd.DataFrame({"trt": [1, 2, 2], "karno": [30, 60, 90], "celltype": ["large", "adeno", "large"]})
STRESS = {"temp": {"law": "arrhenius", "unit": "celsius", "use": 130}}


def load(name, **roles):
    return survpipe.load(
        dataset(name), columns={"time": "time", "status": "status", **roles}, event_values=[1]
    )


# The data, the method and its options.
PLANS = {
    "cox": ("veteran", {}, "cox", {"formula": "celltype + center(karno) + C(trt)"}),
    "stratified cox": ("veteran", {"strata": "celltype"}, "cox", {"formula": "log(karno)", "sides": "lower"}),
    "cox by period": (
        "veteran",
        {"strata": "trt"},
        "cox",
        {"formula": "celltype + karno", "periods": {"karno": [18, 40]}},
    ),
    "aft": ("veteran", {}, "aft", {"formula": "celltype + scale(karno)", "family": "lognormal"}),
    "profile aft": ("veteran", {}, "aft", {"formula": "karno", "interval": "profile"}),
    "scale formula": ("veteran", {}, "aft", {"formula": "karno", "scale_formula": "celltype"}),
    "spline": ("veteran", {}, "spline", {"formula": "celltype + karno", "link": "odds"}),
    "gompertz": ("veteran", {}, "parametric_ph", {"formula": "karno", "family": "gompertz"}),
    "groups": ("veteran", {"group": "trt"}, "parametric", {"family": "weibull"}),
    "profile gamma": ("veteran", {}, "parametric", {"family": "gamma", "interval": "profile"}),
    "life test": ("imotor", {}, "life_test", {"stresses": STRESS}),
    "pla": ("aml", {"population": "x"}, "pla", {"family": "weibull"}),
    "profile pla": ("aml", {"population": "x"}, "pla", {"family": "exponential", "interval": "profile"}),
    "lvpla": ("aml", {"population": "x"}, "lvpla", {"family": "lognormal"}),
}


@cache
def example(name):
    """The fit, its data, three rows, and a time for each."""
    source, roles, method, options = PLANS[name]
    data = load(source, **roles)
    rows, times = PATIENTS, [20.0, 45.0, 30.0]
    if source == "imotor":
        rows, times = pd.DataFrame({"temp": [170, 190, 220]}), [3000.0, 1500.0, 500.0]
    return getattr(survpipe, method)(data, **options), data, rows, times
