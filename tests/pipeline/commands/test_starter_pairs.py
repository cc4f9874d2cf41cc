"""`survpipe init` on two files, above all ADaM's ADTTE and ADSL."""

import pandas as pd
import pytest
import yaml
from click.testing import CliRunner

from survpipe import InputError, kaplan_meier, load
from survpipe.pipeline.cli import main
from survpipe.pipeline.commands.starter import starter_config
from tests.formats import saved

ADSL = pd.DataFrame(
    {
        "USUBJID": ["S-4", "S-3", "S-2", "S-1", "S-9"],
        "TRT01A": ["Drug", "Drug", "Drug", "Placebo", None],
        "TRT01P": ["Drug + SOC", "Placebo + SOC", "Drug + SOC", "Placebo + SOC", "Screen failure"],
        "AGE": [61, 55, 70, 48, 66],
        "SAFFL": list("YNYYN"),
        "ITTFL": list("NYYYN"),
    }
)
ADTTE = pd.DataFrame(
    {
        "USUBJID": ["S-1", "S-2", "S-3", "S-4"] * 2,
        "EVENT": [0, 0, 0, 1] * 2,
        "PARAMCD": ["OS"] * 4 + ["PFS"] * 4,
        "PARAM": ["Overall survival (weeks)"] * 4 + ["Progression (weeks)"] * 4,
        "AVAL": [11, 12, 13, 14, 1, 2, 3, 4],
        "CNSR": [0, 1, 2, 0, 0, 0, 1, 0],
    }
)


def proposed(*paths, **reading):
    """The config's text, and its dataset with the paths in full."""
    folder = paths[0].parent
    text = starter_config(paths[0], folder, *paths[1:], **reading)
    (settings,) = yaml.safe_load(text)["datasets"].values()
    for entry in (settings, *settings.get("join", [])):
        entry["file"] = folder / entry["file"]
    return " ".join(text.replace("#", "").split()), settings


def loaded(settings):
    return load(settings["file"], **{k: v for k, v in settings.items() if k != "file"})


def overall_survival(data):
    rows = data.frame[data.source["PARAMCD"] == "OS"]
    return list(zip(rows["lower"], rows["kind"], rows["group"], strict=True))


@pytest.mark.parametrize(("events", "subjects"), [("csv", "csv"), ("xpt", "xpt"), ("parquet", "xlsx")])
def test_the_adsl_beside_an_adtte_is_joined(tmp_path, events, subjects):
    saved(ADSL, subjects, tmp_path, "ADSL")
    text, settings = proposed(saved(ADTTE, events, tmp_path, "adtte"))
    data = loaded(settings)
    assert overall_survival(data) == [
        (11, "exact", "Placebo + SOC"),
        (12, "right", "Drug + SOC"),
        (13, "right", "Placebo + SOC"),
    ]
    assert (data.labels("group")[1][0], data.roles["id"], data.unit) == ("Placebo + SOC", "USUBJID", "weeks")
    assert not data.warnings
    assert "will not run" not in text


def test_each_endpoint_is_analysed_apart(tmp_path):
    events = saved(ADTTE, "csv", tmp_path, "adtte")
    assert loaded(proposed(events)[1]).lower.tolist() == [11, 12, 13, 14]
    saved(ADSL, "csv", tmp_path, "adsl")
    groups = kaplan_meier(loaded(proposed(events)[1])).tables["groups"]
    assert groups.groupby("PARAMCD")[["n", "events"]].sum().to_dict("index") == {
        "OS": {"n": 3, "events": 1},
        "PFS": {"n": 3, "events": 2},
    }


def test_a_pair_may_be_given_in_either_order_and_in_lower_case(tmp_path):
    paths = [
        saved(table.rename(columns=str.lower), "csv", tmp_path, name)
        for table, name in ((ADTTE, "events"), (ADSL, "subjects"))
    ]
    assert proposed(*paths)[1] == proposed(*paths[::-1])[1]
    assert loaded(proposed(*paths)[1]).roles["group"] == "trt01p"


def test_the_config_passes_the_check_from_another_folder(tmp_path):
    paths = [str(saved(ADTTE, "csv", tmp_path, "t")), str(saved(ADSL, "xpt", tmp_path, "s"))]
    config = str(tmp_path / "configs" / "trial.yaml")
    assert CliRunner().invoke(main, ["init", *paths, "-o", config]).exit_code == 0
    checked = CliRunner().invoke(main, ["check", config])
    assert checked.exit_code == 0, checked.output
    assert "s.xpt was joined on 'USUBJID'" in " ".join(checked.output.split())


def test_the_adsl_of_the_same_delivery_comes_first(tmp_path):
    for name in ("adsl", "june_adsl", "badslip"):
        saved(ADSL, "csv", tmp_path, name)
    text, settings = proposed(saved(ADTTE, "csv", tmp_path, "june_adtte"))
    assert settings["join"][0]["file"].name == "june_adsl.csv"
    assert "Other candidates: adsl.csv." in text


def test_both_tables_in_one_file(tmp_path):
    with pd.ExcelWriter(tmp_path / "trial.xlsx") as book:
        ADSL.to_excel(book, sheet_name="adsl", index=False)
        ADTTE.to_excel(book, sheet_name="adtte", index=False)
    assert len(overall_survival(loaded(proposed(tmp_path / "trial.xlsx", sheet="adtte")[1]))) == 3


@pytest.mark.parametrize(
    ("subjects", "said"),
    [
        (pd.concat([ADSL, ADSL[:1]]), "will not run until the following is settled. adsl.csv: the key"),
        (ADSL.rename(columns={"USUBJID": "PATIENT"}), "will not run until each CHOOSE_A_COLUMN"),
        (ADSL.drop(index=2), "CONFIRM: adsl.csv has no match"),
        (ADSL[:0], "was not joined, as it cannot be read"),
        (ADSL.assign(TRT01P=list("BABAC")), "name the arm with which the others are compared, of A, B."),
    ],
)
def test_what_is_in_doubt_is_said(tmp_path, subjects, said):
    saved(subjects, "csv", tmp_path, "adsl")
    assert said in proposed(saved(ADTTE, "csv", tmp_path, "adtte"))[0]


def test_only_a_full_population_is_chosen(tmp_path):
    saved(ADSL.drop(columns="ITTFL"), "csv", tmp_path, "adsl")
    text, settings = proposed(saved(ADTTE, "csv", tmp_path, "adtte"))
    assert len(overall_survival(loaded(settings))) == 4
    assert "SAFFL (6)" in text


def test_one_of_a_subjects_rows_for_an_endpoint_is_flagged(tmp_path):
    saved(ADSL, "csv", tmp_path, "adsl")
    twice = pd.concat([ADTTE.assign(ANL01FL=None, AVAL=50), ADTTE.assign(ANL01FL="Y")])
    text, settings = proposed(saved(twice, "csv", tmp_path, "adtte"))
    assert [row[0] for row in overall_survival(loaded(settings))] == [11, 12, 13]
    assert "several rows for one endpoint" in text


def test_any_second_file_is_joined_on_a_shared_identifier(tmp_path):
    times = saved({"age": [5, 6], "Pump ID": [7, 8], "hours": [5, 9], "failed": [1, 0]}, "csv", tmp_path, "t")
    makes = saved({"age": [6, 5], "pump_id": [7, 8], "group": ["old", "new"]}, "csv", tmp_path, "m")
    assert loaded(proposed(times, makes)[1]).frame["group"].tolist() == ["old", "new"]
    with pytest.raises(InputError, match="there is no file"):
        proposed(times, tmp_path / "absent.csv")
