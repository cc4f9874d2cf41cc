"""Data for the tests of mixtures."""

import numpy as np
import pandas as pd

import survpipe
from tests.support import dataset

COLUMNS = {"lower": "lower", "upper": "upper", "population": "population"}
BOTH = {"family": "normal", "formula": "x + arm", "membership_formula": "z"}
ROWS = pd.DataFrame({"x": [49.0, 52.0], "arm": ["old", "new"], "z": [0.5, -1.0]})


def load(frame, **keys):
    columns = {role: role for role in (*COLUMNS, "count", "region", "entry", "cluster") if role in frame}
    return survpipe.load(frame, columns=columns, allow_negative=True, **keys)


def published_frame(name):
    return dataset("mixtures").query("example == @name").drop(columns="example").reset_index(drop=True)


def published(name):
    return load(published_frame(name))


def load_case(case):
    """A case of `brute_force`. The populations are a, b, c and d."""
    rows = [(row, name) for name, own in zip("abcd", case.labelled, strict=False) for row in own]
    rows += [(row, None) for row in case.unlabelled]
    unions = {str(row): row for row, _ in rows if len(row) > 1}
    ends = np.array([row[0] if len(row) == 1 else (np.nan, np.nan) for row, _ in rows])
    frame = pd.DataFrame(np.where(np.isinf(ends), np.nan, ends), columns=["lower", "upper"])
    frame["population"] = [name for _, name in rows]
    if not unions:
        return load(frame, censored_populations_known=True)
    frame["region"] = [str(row) if len(row) > 1 else None for row, _ in rows]
    return load(frame, censored_populations_known=True, regions=unions)


def censored_normals(seed, size, shares=(0.5, 0.5), censor=None):
    """Right-censored at `censor`, or at random."""
    rng = np.random.default_rng(seed)
    population = rng.choice(len(shares), size, p=shares)
    value = rng.normal(np.array([0, 1, 0, 2, -1])[population], np.array([1, 2, 2, 0.7, 1.5])[population])
    limit = rng.normal(0.5, 1.5, size) if censor is None else censor
    exact = value <= limit
    labels = np.where(exact, np.array(list("abcde"))[population], None)
    return pd.DataFrame(
        {"lower": np.minimum(value, limit), "upper": np.where(exact, value, np.nan), "population": labels}
    )


def regressions(seed=0, size=240, k=2, nameless=0.1, entry=False):
    rng = np.random.default_rng(seed)
    x, z, old = rng.normal(50, 2, size), rng.normal(size=size), rng.random(size) < 0.5
    population = (np.outer(z, [0, 1, -0.5][:k]) + rng.gumbel(size=(size, k))).argmax(axis=1)
    value = population + np.array([0.3, -0.2, 0.1])[population] * (x - 50) + old / 2 + rng.normal(size=size)
    limit = rng.normal(2, 1.5, size)
    exact = value <= limit
    frame = pd.DataFrame({"lower": np.minimum(value, limit), "upper": np.where(exact, value, np.nan)})
    shown = exact & (rng.random(size) > nameless)
    frame["population"] = np.where(shown, np.array(list("abc"))[population], None)
    frame = frame.assign(x=x, z=z, arm=np.where(old, "old", "new"))
    return frame.assign(entry=rng.uniform(-3, 0, size)).query("entry < lower") if entry else frame


def estimates(result, column="estimate"):
    return result.tables["parameters"].set_index(["population", "term"])[column]


def assigned(result):
    return "".join(name[0] for name in result.tables["assignment"]["population"])
