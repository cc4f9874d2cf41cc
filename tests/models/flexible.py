"""The data sets on which R's flexsurv was run (see scripts/expected/flexible.R)."""

from functools import cache

import survpipe
from tests.support import assert_close, dataset, from_r


def load(frame, time="time", status="status", **roles):
    return survpipe.load(frame, columns={"time": time, "status": status, **roles}, event_values=[1])


def marrow():
    return dataset("bmt").rename(columns={"group": "disease", "t2": "time", "d3": "status"})


@cache
def rows(name):
    match name:
        case "gbsg":
            return load(dataset("gbsg").eval("time = rfstime / 365.25"))
        case "bmt":
            return load(marrow())
        case "late entry":
            return load(marrow().eval("entry = tp * (dp == 1) * (tp < time)"), entry="entry")
        case "late in years":
            late = rows("late entry").source
            return load(late.assign(entry=late["entry"] / 365.25, time=late["time"] / 365.25), entry="entry")
        case "intervals":
            return survpipe.load(dataset("bcdeter"), columns={"lower": "lower", "upper": "upper"})
        case "quarters":
            ends = marrow().eval("lower = time - status * (time % 90)")
            ends["upper"] = (ends["lower"] + 90).where(ends["status"] == 1)
            return survpipe.load(ends, columns={"lower": "lower", "upper": "upper"})
        case "lung":
            return load(dataset("lung").eval("status = status - 1"))
        case "right truncation":
            children = dataset("aids").query("adult == 0").eval("end = 12 - infect").assign(status=1)
            return load(children, "induct", truncated_after="end")
        case "counts":
            return load(dataset("genfan").value_counts().reset_index(), "hours", count="count")
        case "counted larynx":
            counted = dataset("larynx").assign(k=lambda own: 1 + (own.index + 1) % 3)
            return load(counted, status="delta", count="k")
        case "all ages":
            return load(
                dataset("aids").eval("end = 12 - infect").assign(status=1), "induct", truncated_after="end"
            )
    return load(dataset(name))


def assert_as_in_r(found, loglik, name):
    """`found` has the terms in R's order."""
    expected = from_r("flexible", name)
    assert_close(loglik, expected["loglik"], rtol=1e-9)
    assert_close(found["estimate"], expected["estimate"])
    assert_close(found["std_error"], expected["std_error"], rtol=1e-5)
    assert_close(loglik, expected.get("flexsurv_loglik", loglik), rtol=1e-9)


def by_term(table):
    return table.set_index("term")
