import pytest

from survpipe import InputError
from survpipe.formulas import syntax


@pytest.mark.parametrize("formula", ["age", "z + C(arm)+wt.loss + z", " b2 + a_1. + C(C) + class + offset "])
def test_a_plain_sum_is_read_as_formulaic_reads_it(formula):
    assert syntax._plain_sum(formula) == syntax._expand(formula)


def test_a_keyword_in_a_plain_sum_is_refused_with_advice():
    with pytest.raises(InputError, match="backticks"):
        syntax.check_formula("age + C(class)")
