import numpy as np
import pytest

import survpipe
from survpipe import InputError
from tests.mixtures.examples import estimates, load, published, published_frame

METHODS = pytest.mark.parametrize("method", [survpipe.pla, survpipe.lvpla])


def with_lone_value():
    frame = published_frame("random-two")
    frame.loc[:1, ["lower", "upper", "population"]] = [0.5, 0.5, "rare"]
    return frame


@METHODS
def test_a_population_with_one_distinct_value_is_named(method):
    result = method(load(with_lone_value()), family="normal")
    [warning] = result.warnings
    assert (warning.code, warning.about) == ("no_finite_estimate", "rare")
    assert "'rare' has 1 distinct exact value" in warning.message
    assert estimates(result).isna().all()
    with pytest.raises(InputError, match="no estimate"):
        result.predict(1.0)


@METHODS
def test_one_value_is_enough_for_an_exponential(method):
    result = method(load(with_lone_value()), family={"a": "normal", "b": "normal", "rare": "exponential"})
    assert "no_finite_estimate" not in [warning.code for warning in result.warnings]
    assert np.isfinite(estimates(result)).all()


@METHODS
@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (lambda frame: frame.drop(columns="population"), {}, "needs the column role `population`"),
        (lambda frame: frame.query("population != 'b'"), {}, "two or more populations, and found a"),
        (lambda frame: frame.assign(cluster=1), {}, "cluster: null"),
        (lambda frame: frame, {"family": {"a": "normal"}}, "lacks 'b'"),
        (lambda frame: frame, {"family": {"a": "normal", "B": "normal"}}, "Did you mean 'b'"),
        (lambda frame: frame, {"family": "pareto"}, "cannot use the pareto family"),
        (lambda frame: frame, {"family": {"a": "normal", "b": "weibull"}}, "before time 0"),
    ],
)
def test_unusable_input_is_refused(method, change, options, message):
    with pytest.raises(InputError, match=message):
        method(load(change(published_frame("random-two"))), **{"family": "normal", **options})


@pytest.mark.parametrize(
    ("proportions", "message"), [([0.5, 0.6], "add up to 1"), ([0.2] * 5, "one value for each")]
)
def test_bad_proportions_are_refused(proportions, message):
    with pytest.raises(InputError, match=message):
        survpipe.lvpla(published("random-two"), family="normal", proportions=proportions)


def test_lvpla_refuses_an_exact_row_with_no_label_and_names_pla():
    frame = published_frame("random-two")
    frame.loc[2, "population"] = None
    with pytest.raises(InputError, match=r"line 3.*use `pla`"):
        survpipe.lvpla(load(frame), family="normal")


def test_lvpla_refuses_truncation_and_names_pla():
    with pytest.raises(InputError, match="Use `pla`"):
        survpipe.lvpla(load(published_frame("random-two").assign(entry=-20.0)), family="normal")


def test_numbered_populations_can_be_named_by_number():
    frame = published_frame("random-two")
    frame["population"] = frame["population"].map({"a": 2, "b": 10})
    result = survpipe.lvpla(load(frame), family={10: "logistic", 2: "normal"}, proportions={2: 0.4, 10: 0.6})
    assert result.summary["families"] == {"2": "normal", "10": "logistic"}
