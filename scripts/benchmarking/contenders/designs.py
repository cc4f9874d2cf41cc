"""The studies of the benchmark, as a config would give them."""

WEIBULL_STUDY = {
    "seed": 1,
    "replicates": 10_000,
    "populations": {"all": {"family": "weibull", "shape": 1.5, "characteristic_life": 10, "size": 50}},
    "censoring": {"share": 0.3},
    "analyses": {"fit": {"method": "parametric", "family": "weibull"}},
}

COX_STUDY = {
    "seed": 1,
    "replicates": 10_000,
    "populations": {"all": {"family": "weibull", "shape": 1.5, "characteristic_life": 10, "size": 200}},
    "covariates": {
        "x0": {"probability": 0.5, "coefficient": 0.5},
        "x1": {"family": "normal", "location": 0, "scale": 1, "coefficient": -0.3},
        "x2": {"family": "normal", "location": 0, "scale": 1, "coefficient": 0.2},
    },
    "model": "ph",
    "censoring": {"share": 0.3},
    "analyses": {"fit": {"method": "cox", "formula": "x0 + x1 + x2"}},
}

_ACCRUAL = {"family": "uniform", "minimum": 0, "maximum": 24}
TRIAL = {
    "seed": 1,
    "replicates": 10_000,
    "populations": {
        "control": {"family": "exponential", "rate": 0.05776, "size": 250},
        "treated": {"family": "piecewise", "breaks": [4], "rates": [0.05776, 0.03466], "size": 250},
    },
    "censoring": {"accrual": _ACCRUAL, "cutoff": {"time": 30}},
    "analyses": {"test": {"method": "logrank"}},
}
EVENT_DRIVEN_TRIAL = TRIAL | {"censoring": {"accrual": _ACCRUAL, "cutoff": {"events": 150}}}
