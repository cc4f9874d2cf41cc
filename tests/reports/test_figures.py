import subprocess
import sys

import matplotlib as mpl
import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import survpipe
from survpipe.reports.figures.canvas import figure_bytes
from survpipe.reports.figures.scatter import smooth
from survpipe.reports.figures.style import told_apart, wrapped
from survpipe.reports.figures.thinning import one_per_cell, scatter_sample
from survpipe.studies.design.scenarios import scenarios
from survpipe.studies.design.settings import StudySettings
from survpipe.studies.performance.tables import summarise
from survpipe.studies.running.batch import run_batch
from tests.reports.examples import AWKWARD, STUDY, Contents, load_simulated, lung, simulated
from tests.support import dataset


def at_risk_table(ax):
    """Times and counts as they are drawn, one row per group."""
    cells = [text for text in ax.texts if text.get_gid() == "at-risk"]
    shape = (-1, len(ax.get_xticks()))
    for text in cells:
        time = text.get_position()[0]
        assert text.get_window_extent().intervalx.mean() == pytest.approx(
            ax.transData.transform((time, 0))[0], abs=0.5
        )
    times = np.reshape([text.get_position()[0] for text in cells], shape)
    assert (times == ax.get_xticks()).all()
    return times[0], np.reshape([int(text.get_text().replace(",", "")) for text in cells], shape)


@pytest.mark.parametrize("method", ["kaplan_meier", "nelson_aalen"])
@pytest.mark.parametrize("late", [False, True])
def test_the_at_risk_table_agrees_with_the_rows_and_the_curve(method, late):
    rng = np.random.default_rng(2)
    rows = pd.DataFrame({"entry": rng.integers(0, 30, 300) * late, "arm": rng.choice(["a", "b"], 300)})
    rows = rows.assign(
        exit=rows["entry"] + rng.integers(1, 30, 300), d=rng.integers(0, 2, 300), k=rng.integers(1, 4, 300)
    )
    roles = {"time": "exit", "entry": "entry", "status": "d", "group": "arm", "count": "k"}
    fit = getattr(survpipe, method)(survpipe.load(rows, columns=roles))
    times, counts = at_risk_table(survpipe.plot(fit).axes[0])
    on_the_curve = 0
    for (arm, own), drawn in zip(rows.groupby("arm"), counts, strict=True):
        entered = [(own["entry"] < time) | (own["entry"] == 0) for time in times]
        assert drawn.tolist() == [
            own["k"][came & (own["exit"] >= t)].sum() for came, t in zip(entered, times, strict=True)
        ]
        curve = fit.tables["curve"].set_index(["group", "time"])["at_risk"][arm]
        shared = np.isin(times, curve.index)
        assert drawn[shared].tolist() == curve[times[shared]].tolist()
        on_the_curve += shared.sum()
    assert on_the_curve >= 6


def test_the_curve_and_its_censor_marks_are_the_estimate():
    fit = survpipe.kaplan_meier(lung(), group=None)
    steps, marks = survpipe.plot(fit).axes[0].lines
    curve = fit.tables["curve"]
    assert steps.get_drawstyle() == "steps-post"
    assert steps.get_xydata().tolist() == [[0, 1], *curve[["time", "survival"]].to_numpy().tolist()]
    assert (
        marks.get_xydata().tolist() == curve.query("censored > 0")[["time", "survival"]].to_numpy().tolist()
    )


def test_a_weibull_fit_is_straight_on_its_paper_with_the_shape_as_slope():
    fit = survpipe.parametric(survpipe.load(dataset("genfan"), columns={"time": "hours", "status": "status"}))
    x, y = survpipe.plot(fit, "probability").axes[0].lines[-1].get_data()
    shape = fit.tables["parameters"].set_index("term")["estimate"]["shape"]
    np.testing.assert_allclose(np.diff(y) / np.diff(np.log(x)), shape, rtol=1e-4)


def test_the_normal_approximation_crosses_the_line_at_the_wald_limits():
    fit = survpipe.parametric(lung(), group=None)
    line, normal, _ = survpipe.plot(fit, "profile", panel="shape").axes[0].lines
    limits = fit.tables["parameters"].set_index("term").loc["shape", ["lower", "upper"]].to_numpy(float)
    np.testing.assert_allclose(np.interp(limits, *normal.get_data()), line.get_ydata(), rtol=0.01)


def test_labels_stay_text_on_the_users_own_axes():
    data = load_simulated(simulated(AWKWARD, 80), group="arm")
    for subject in (data, survpipe.kaplan_meier(data), survpipe.turnbull(data)):
        figure = Figure(figsize=(9, 6))
        ax = figure.add_subplot()
        assert survpipe.plot(subject, ax=ax) is figure
        with mpl.rc_context({"svg.fonttype": "none"}):
            pieces = Contents(figure_bytes(figure, "svg").decode()).pieces
        assert all(any(piece.endswith(label) for piece in pieces) for label in AWKWARD[1:])


def test_panels_go_on_as_many_axes_or_are_chosen_by_name():
    fit = survpipe.cox(lung(), formula="age + sex")
    axes = Figure().subplots(1, 2)
    survpipe.plot(fit, "schoenfeld", axes)
    assert [ax.get_title("left") for ax in axes] == ["age", "sex"]
    assert [ax.get_title("left") for ax in survpipe.plot(fit, "schoenfeld", panel="sex").axes] == ["sex"]
    with pytest.raises(survpipe.InputError, match="2 panels: age, sex"):
        survpipe.plot(fit, "schoenfeld", axes[0])
    with pytest.raises(survpipe.InputError, match="Did you mean 'age'"):
        survpipe.plot(fit, "schoenfeld", panel="aeg")


def test_plot_says_what_it_can_draw():
    with pytest.raises(survpipe.InputError, match=r"no figure 'forest'\. Choose from: survival, log_log"):
        survpipe.plot(survpipe.kaplan_meier(lung()), "forest")
    with pytest.raises(survpipe.InputError, match="logrank result has no figure"):
        survpipe.plot(survpipe.logrank(lung()))
    with pytest.raises(survpipe.InputError, match="not a DataFrame"):
        survpipe.plot(dataset("lung"))
    with pytest.raises(survpipe.InputError, match="matplotlib Axes"):
        survpipe.plot(lung(), ax=Figure())


def test_plot_leaves_matplotlibs_settings_alone():
    with mpl.rc_context({"font.size": 17}):
        assert survpipe.plot(lung())._repr_svg_().count("<svg") == 1
        assert (mpl.rcParams["font.size"], mpl.rcParams["text.parse_math"]) == (17, True)


def test_pyplot_axes_hold_the_whole_figure():
    import matplotlib.pyplot as plt

    plt.switch_backend("agg")
    figure, axes = plt.subplots(1, 2, figsize=(10, 4))
    curves = survpipe.kaplan_meier(lung())
    try:
        assert survpipe.plot(curves, ax=axes[0]) is figure
        survpipe.plot(survpipe.cox(lung(), formula="age + sex", diagnostics=False), ax=axes[1])
        figure.canvas.draw()
        for ax in axes:
            assert all(figure.bbox.contains(*corner) for corner in ax.get_tightbbox().corners())
        assert plt.get_fignums() == [figure.number]
    finally:
        plt.close(figure)


def test_the_index_needs_no_numerical_library_and_the_pages_no_pyplot():
    code = (
        "import sys, survpipe.reports.pages.index\n"
        "assert not {'matplotlib', 'pandas', 'numpy'} & set(sys.modules)\n"
        "import pandas, survpipe\n"
        "survpipe.plot(survpipe.load(pandas.DataFrame({'t': [1, 2]}), columns={'time': 't'}))\n"
        "assert 'matplotlib.pyplot' not in sys.modules"
    )
    subprocess.run([sys.executable, "-c", code], check=True)


def test_a_thinned_step_curve_is_within_one_cell_of_the_whole():
    times = np.sort(np.random.default_rng(1).lognormal(size=50_000))
    kept = one_per_cell(times, 500)
    assert len(kept) <= 502
    assert (kept[0], kept[-1]) == (0, len(times) - 1)
    drawn_at = times[kept][np.searchsorted(kept, np.arange(len(times)))]
    assert (drawn_at - times).max() <= np.ptp(times) / 500


def test_a_thinned_scatter_keeps_its_outliers():
    x, y = np.random.default_rng(1).normal(size=(2, 50_000))
    y[7] = np.nan
    kept = scatter_sample(x, y, 300)
    assert len(kept) <= 300
    assert 7 not in kept
    assert {x.argmin(), x.argmax(), np.nanargmin(y), np.nanargmax(y)} <= set(kept)


def test_the_smooth_reproduces_a_line():
    x = np.random.default_rng(1).exponential(size=5000)
    grid, level = smooth(x, 2 - 3 * x)
    np.testing.assert_allclose(level, 2 - 3 * grid, atol=1e-9)


def test_a_long_label_keeps_both_ends():
    lines = wrapped("Carboplatin " + "and another drug " * 5000 + "cohort 7\x00", 24, lines=2).splitlines()
    assert len(lines) == 2
    assert lines[0].startswith("Carboplatin")
    assert lines[1].endswith("cohort 7")


def test_long_labels_that_differ_in_the_middle_stay_distinct():
    labels = [
        f"Carboplatin and paclitaxel with {drug} as maintenance until progression" for drug in ("A", "B")
    ]
    names = [
        text.get_text()
        for text in survpipe.plot(load_simulated(simulated(labels, 8), group="arm")).axes[0].texts
    ]
    assert [name[:3] for name in names[::2]] == ["… A", "… B"]


def test_a_repeated_label_stays_whole():
    assert told_apart(["site = north"] * 2, 32) == ["site = north"] * 2


def test_a_large_grid_gets_a_figure_per_term_and_a_panel_per_setting():
    shares = [0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7]
    cells = scenarios(StudySettings(**STUDY | {"grid": {"size": [10, 40], "censoring.share": shares}}))
    result = summarise(cells, (run_batch(cell, 0, 20) for cell in cells))
    ax = survpipe.plot(result, "bias_by_size", panel="censoring.share=0.3").axes[0]
    rows = result.tables["performance"]
    rows = rows[rows["scenario"].str.endswith("0.3") & (rows["term"] == "mean")]
    assert ax.lines[0].get_xydata().tolist() == [[10, rows["bias"].iloc[0]], [40, rows["bias"].iloc[1]]]


@pytest.mark.parametrize("most", [4, 20, 39, 300])
def test_a_small_panel_of_many_groups_keeps_few_points_and_the_extremes(most):
    x, y = np.random.default_rng(1).normal(size=(2, 500))
    kept = scatter_sample(x, y, most)
    assert len(kept) <= most
    assert {x.argmin(), x.argmax(), y.argmin(), y.argmax()} <= set(kept)


@pytest.mark.parametrize("method", ["kaplan_meier", "nelson_aalen", "aalen_johansen"])
def test_with_late_entry_the_axis_starts_near_the_first_entry(method):
    rows = pd.DataFrame({"entry": 730, "exit": np.arange(740, 1240, 10), "d": [1, 2] * 25})
    data = survpipe.load(rows, columns={"entry": "entry", "time": "exit", "status": "d"}, event_values=[1, 2])
    ax = survpipe.plot(getattr(survpipe, method)(data)).axes[0]
    times, (counts,) = at_risk_table(ax)
    assert 550 < ax.get_xlim()[0] <= 600
    assert (times.tolist(), counts.tolist()) == ([600, 800, 1000, 1200], [0, 44, 24, 4])
