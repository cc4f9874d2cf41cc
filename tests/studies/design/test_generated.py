import numpy as np
import pytest

from survpipe import InputError
from survpipe.studies.design.scenarios import scenarios, user_modules
from survpipe.studies.running.batch import replay, run_batch
from tests.studies.support import WEIBULL, in_batches, scenario, study, summary_of
from tests.support import assert_close


def generated(name="exponential_sample", **settings):
    return {"size": None, "populations": {}, "generator": f"tests.studies.estimators:{name}", **settings}


def test_a_generator_gives_each_replicate_its_own_data_whatever_the_batches():
    fit = {"method": "parametric", "family": "exponential", "truth": {"rate": 0.1}}
    cell = scenario(fit, **generated(parameters={"n": 30}))
    whole = run_batch(cell, 0, 6).to_pandas()
    assert whole.equals(in_batches(cell, [0, 1, 4, 6]).to_pandas())
    rates = whole[whole["term"] == "rate"]
    data, _ = replay(cell, 5)
    assert rates["estimate"].nunique() == 6
    assert_close(rates["estimate"].iloc[5], data.events / data.lower.sum())
    assert_close(rates["censored_share"].iloc[5], 1 - data.events / 30)
    assert user_modules(cell) == ["tests.studies.estimators"]
    truths = summary_of(cell, 3).tables["performance"].set_index("term")["truth"]
    assert truths["rate"] == 0.1
    assert np.isnan(truths["location"])


def test_the_grid_varies_the_parameters():
    cells = scenarios(study(**generated(grid={"parameters.n": [10, 25]})))
    assert [len(replay(cell, 0)[0]) for cell in cells] == [10, 25]


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        (generated(), "generator: .*missing a required argument: 'n'"),
        (generated("exponential_sampel"), "generator: .*Did you mean"),
        (generated(parameters={"n": 5, "rate": 0}), "generator: .*failed in a trial call: ZeroDivision"),
        (generated("bare_frame"), "generator: .*returned a DataFrame"),
        (generated("unseeded_sample"), "generator: .*same `rng`"),
        (
            generated(parameters={"n": 5}, populations={"a": WEIBULL}),
            "populations: `generator` takes the place",
        ),
        ({"parameters": {"n": 5}}, "parameters: .*there is none"),
        (
            generated(parameters={"n": 9}, analyses={"a": {"method": "cox", "formula": "y"}}),
            "analyses.a.formula",
        ),
    ],
)
def test_refusals(settings, message):
    with pytest.raises(InputError, match=message):
        scenarios(study(**settings))
