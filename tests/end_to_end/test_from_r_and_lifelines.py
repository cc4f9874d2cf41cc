"""The calls that the manual offers in place of R's and lifelines' run, and give R's numbers."""

import re
from contextlib import chdir

import numpy as np
import pytest

import survpipe
from tests.project import TOP, blocks
from tests.support import assert_close, codes, from_r

PAGE = TOP / "docs/from-r-and-lifelines.md"
_, COMPARED, FURTHER = re.split(r"### Curves|### Further", PAGE.read_text())


@pytest.fixture(scope="module")
def names():
    found = {}
    with chdir(TOP):
        exec("".join(blocks(PAGE, "python")), found)
    return found


def main_numbers(result):
    match result.method:
        case "kaplan_meier":
            return result.tables["curve"]["lower"]
        case "logrank":
            return result.summary["statistic"]
        case "cox" | "fine_gray":
            return np.ravel(result.tables["coefficients"][["estimate", "std_error"]], order="F")
        case "aalen_johansen":
            return result.tables["tests"]["statistic"]
    return result.summary["loglik"]


@pytest.mark.parametrize(("in_r", "call"), re.findall(r"^\| `(.*)` \| `(.*)` \|$", COMPARED, re.MULTILINE))
def test_a_call_gives_the_numbers_of_the_one_beside_it(in_r, call, names):
    assert_close(main_numbers(eval(call, names)), from_r("from_r", in_r.replace('"', "'")))


@pytest.mark.parametrize("call", dict.fromkeys(re.findall(r"`((?:sp|fit|weibull)\.[^`]+)`", FURTHER)))
def test_a_further_call_has_an_answer(call, names):
    found = eval(call, names)
    if isinstance(found, survpipe.Result):
        assert codes(found) <= {"extrapolated"}
        found = next(iter(found.tables.values()))
    assert np.size(found)
