import numpy as np
import pytest

import survpipe
from survpipe.core.estimates import NUMBERS
from survpipe.resampling.parametric import draw_like, refit
from tests.fits.examples import PLANS, example, load
from tests.mixtures.examples import censored_normals
from tests.mixtures.examples import load as load_mixture
from tests.support import assert_close, dataset


def draws(fit, data, size):
    return draw_like(fit, data, np.random.default_rng(1), size)


@pytest.mark.parametrize("name", [name for name in PLANS if name != "profile pla"])
def test_a_refit_is_the_public_method_on_the_drawn_data(name):
    fit, data, _, _ = example(name)
    _, _, method, options = PLANS[name]
    drawn = draws(fit, data, 2)
    found = getattr(survpipe, method)(drawn.observations(1), **options).estimates()
    # Refits leave out the diagnostics.
    found.loc[found["term"] == "ph_test", "p_value"] = np.nan
    assert_close(refit(fit, drawn)[1], found[list(NUMBERS)], rtol=1e-5)


def test_refits_scatter_as_the_standard_errors_say():
    fit = survpipe.aft(data := load("veteran"), formula="karno + age")
    estimates, found = fit.estimates(), refit(fit, draws(fit, data, 2000))[..., 0]
    assert_close(found.std(axis=0), estimates["std_error"], rtol=0.15)
    assert (abs(found.mean(axis=0) - estimates["estimate"]) < 0.3 * estimates["std_error"]).all()


def test_a_test_that_ended_at_one_time_ends_there_in_every_draw():
    times = np.minimum(np.random.default_rng(2).exponential(10, 60), 12)
    frame = dataset("veteran").head(60).assign(time=times, status=1 * (times < 12))
    data = survpipe.load(frame, columns={"time": "time", "status": "status"})
    drawn = draws(fit := survpipe.parametric(data, family="exponential"), data, 500)
    assert set(drawn.lower[np.isinf(drawn.upper)]) == {12}
    assert_close(np.isinf(drawn.upper).mean(), fit.survival(None, 12)["survival"], atol=0.01)


def test_draws_keep_late_entry_and_write_out_counts():
    frame = dataset("veteran").assign(entry=lambda rows: rows["time"] / 3, count=2)
    data = survpipe.load(frame, columns={role: role for role in ("time", "status", "entry", "count")})
    drawn = draws(survpipe.cox(data, formula="karno"), data, 20)
    assert drawn.lower.shape == (20, 2 * len(frame))
    assert (drawn.lower > frame["entry"].to_numpy().repeat(2)).all()


def test_what_cannot_be_imitated_is_refused():
    clustered = load("veteran", cluster="celltype")
    with pytest.raises(survpipe.InputError, match="rows in clusters"):
        draws(survpipe.aft(clustered, formula="karno"), clustered, 1)
    inspected = survpipe.load(dataset("bcdeter"), columns={"lower": "lower", "upper": "upper"})
    with pytest.raises(survpipe.InputError, match="other kinds of censoring"):
        draws(survpipe.parametric(inspected), inspected, 1)


@pytest.mark.parametrize("method", ["cox", "aft"])
def test_rows_that_the_fit_left_out_are_not_drawn(method):
    frame = dataset("veteran").assign(karno=lambda rows: rows["karno"].mask(rows.index < 7))
    data = survpipe.load(frame, columns={"time": "time", "status": "status"})
    fit = getattr(survpipe, method)(data, formula="karno", exclude={"celltype": "large"})
    assert draws(fit, data, 1).lower.shape == (1, fit.summary["n"]) == (1, 137 - 7 - 27)


def test_exact_draws_of_a_mixture_lose_their_labels_as_often_as_the_rows_did():
    frame = censored_normals(0, 200)
    frame.loc[::3, "population"] = None
    data = load_mixture(frame)
    drawn = draws(survpipe.pla(data, family="normal", details=False), data, 200)
    lost = frame.dropna(subset="upper")["population"].isna().mean()
    assert (drawn.shown[drawn.lower == drawn.upper] < 0).mean() == pytest.approx(lost, abs=0.01)


@pytest.mark.parametrize("interval", ["wald", "calibrated"])
def test_refits_in_a_batch_keep_each_subjects_late_entry(interval):
    rows = dataset("veteran").assign(start=lambda rows: rows["time"] * (rows.index % 3) / 4)
    data = survpipe.load(rows, columns={"time": "time", "status": "status", "entry": "start"})
    method, options = (
        (survpipe.cox, {}) if interval == "wald" else (survpipe.aft, {"interval": interval, "draws": 19})
    )
    drawn = draws(fit := method(data, formula="karno", **options), data, 3)
    options |= {"seed": drawn.seed_of(2, 0)} if options else {}
    alone = method(drawn.observations(2), formula="karno", **options).estimates().query("term == 'karno'")
    assert_close(refit(fit, drawn)[2, alone.index], alone[list(NUMBERS)], rtol=1e-5)
