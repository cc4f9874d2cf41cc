import numpy as np

import survpipe
from tests.mixtures.examples import estimates
from tests.support import TESTS, assert_close


def test_the_weibull_fit_is_the_published_one():
    data = survpipe.load(
        TESTS.parent / "config/data/heart-transplant.csv",
        columns={"time": "days", "status": "dead", "population": "rejected"},
        exclude=[{"dead": 0, "rejected": 1}],
        recode={"rejected": {0: "other", 1: "rejection"}},
        zero_time=0.1,
    )
    result = survpipe.lvpla(data, family="weibull", details=False)
    terms = estimates(result).unstack()
    assert result.summary["certified"]
    # The thesis writes survival as exp(-exp(intercept) * t ** shape).
    assert_close(terms["shape"], [0.365198, 0.868838], rtol=1e-4)
    assert_close(-terms["shape"] * terms["location"], [-2.21038, -5.02781], rtol=1e-4)
    assigned = result.tables["assignment"].sort_values("lower")
    assert np.array_equal(assigned["population"] == "other", assigned["lower"] >= 660)
