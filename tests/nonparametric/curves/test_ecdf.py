import survpipe
from tests.nonparametric.samples import (
    made_up,
)
from tests.support import assert_close, codes


def test_both_naive_curves_by_hand():
    fit = survpipe.ecdf(made_up(time=[1, 2, 3, 4], status=[1, 0, 1, 0]), times=[2.5, 9])
    curve = fit.tables["curve"]
    assert_close(curve["cdf"], [0.25, 0.5, 0.75, 1])
    assert_close(curve["std_error"][1], 0.25)
    assert_close(curve["survival_events_only"], [0.5, 0.5, 0, 0])
    assert_close(fit.tables["landmarks"]["kaplan_meier"], [0.75, None])
    assert_close(fit.summary["largest_difference"], 0.375)
    assert codes(fit) == {"censoring_ignored"}


def test_complete_data_need_no_warning():
    fit = survpipe.ecdf(made_up(time=[3, 1, 2], count=[1, 2, 1]))
    assert_close(fit.tables["curve"]["survival"], [0.5, 0.25, 0])
    assert not fit.warnings


def test_without_events_one_curve_is_missing():
    assert survpipe.ecdf(made_up(time=[1], status=[0])).tables["curve"]["survival_events_only"].isna().all()
