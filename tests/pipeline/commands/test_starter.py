import pandas as pd
import pytest
import yaml
from click.testing import CliRunner

from survpipe import InputError, load
from survpipe.pipeline.cli import main
from survpipe.pipeline.commands.starter import starter_config


@pytest.fixture
def start(tmp_path):
    """Write a file and its starter config, and load the file as that config says."""

    def start(text, name="my data.v2.csv"):
        (tmp_path / name).write_text(text, encoding="utf-8")
        config = starter_config(tmp_path / name, tmp_path / "config")
        (settings,) = yaml.safe_load(config)["datasets"].values()
        assert "CONFIRM" in config
        try:
            data = load((tmp_path / "config" / settings.pop("file")).resolve(), **settings)
        except InputError:
            assert "will not run" in config
            raise
        assert "will not run" not in config
        return data

    return start


@pytest.mark.parametrize(
    "text",
    [
        "id,time,status\n1,5,1\n2,7,0\n",
        "Follow-up (days);Died\n5;yes\n7;no\n",
        "hours,state\n5,Failed\n7,Suspended\n",
        "weeks,censored\n5,event\n7,censored\n",
        "time,event\n5,TRUE\n7,FALSE\n",
        "PARAMCD,AVAL,CNSR\nOS,5,0\nPFS,2,0\nOS,7,1\n",
        "last seen,randomised,dead\n2021-01-06,2021-01-01,1\n2021-01-08,2021-01-01,0\n",
        "left,right\n5,5\n7,\n",
        "value\n5\n>7\n",
        "T,E\n5,1\n7,0\n",
        "id,x,churn\n1,5,1\n2,7,0\n",
        "OS_MONTHS,OS_STATUS\n5,1:DECEASED\n7,0:LIVING\n",
        "time,result,marital_status\n5,failed,0\n7,ok,1\n",
        "t,time,d,died\n1,5,0,1\n2,7,1,0\n",
        "entry_days,exit_days,dead\n1,5,1\n2,7,0\n",
        "start,duration,status\n6,5,1\n9,7,0\n",
        "os_time,pfs_time,pfs_event,os_event\n5,1,1,1\n7,2,1,0\n",
        "duration_of_diabetes,fu_years,dead\n15,5,1\n9,7,0\n",
        "time,status,_t,_d\n50,0,5,1\n70,1,7,0\n",
        "x,dead,ci_lower,ci_upper,days\n1,1,2,3,5\n2,0,3,4,7\n",
        "time,status,left,right\n5,1,0,1\n7,0,1,1\n",
        "lower,upper,days\n5,5,1\n7,,2\n",
        "L,R,status\n5,5,1\n7,7,0\n",
        "PARAM,AVAL,CNSR\nOverall,5,0\nProgression,2,0\nOverall,7,1\n",
        "start,end,age_years,dead\n2021-01-01,2021-01-06,60,1\n2021-01-01,2021-01-08,70,0\n",
    ],
)
def test_the_config_of_a_plain_file_runs_as_it_is(start, text):
    data = start(text)
    assert (data.lower.tolist(), data.exact.tolist()) == ([5, 7], [True, False])


@pytest.mark.parametrize(
    "text",
    [
        "time,status\n5,2\n7,1\n",
        "time,cens\n5,1\n7,0\n",
        "time,censored\n5,no\n7,yes\n",
        "time,alive\n5,0\n7,1\n",
        "time,outcome\n5,1\n7,0\n",
        "time,status\n5,F\n7,S\n",
        "time,z\n5,1\n7,0\n",
        "a,b\n5.5,1.2\n7.1,0.4\n",
        "start,end,dead\n01/02/2021,03/04/2021,1\n",
        "time,smoking_status\n5,1\n7,0\n",
        "time,status,dead\n5,1,0\n7,0,1\n",
        "age_years,z,dead\n60,5,1\n70,7,0\n",
        "time1,time2,status\n0,5,1\n2,7,1\n",
        "start,end,status\n44000,44005,1\n44010,44017,0\n",
        "days_to_surgery,days_to_last_visit,dead\n1,5,1\n2,7,0\n",
        "time,status,trunc\n5,1,1\n7,0,2\n",
        "time,dose,dead\n5 days,10,1\n7 days,20,0\n",
        "start,death_date,last_seen,dead\n2021-01-01,2021-02-01,2021-01-15,1\n2021-01-01,,2021-03-01,0\n",
    ],
)
def test_what_is_in_doubt_stops_the_config_from_running(start, text):
    with pytest.raises(InputError):
        start(text)


def test_counts_are_proposed_but_row_numbers_are_not(start):
    assert start("hours,failed,units\n5,1,10\n7,0,3\n").count.tolist() == [10, 3]
    assert start("n,hours,failed\n1,5,1\n2,7,0\n").count.tolist() == [1, 1]


@pytest.mark.parametrize("name", ["no", "t2020", "null", "a: b # c", "é 'x'", "1e3x", "[t]"])
def test_names_stay_text(start, name):
    assert start(f"{name}\n5\n7\n", name="2020.csv").roles == {"time": name}


def proposed(tmp_path, text):
    (tmp_path / "d.csv").write_text(text, encoding="utf-8")
    return yaml.safe_load(starter_config(tmp_path / "d.csv", tmp_path))["datasets"]["d"]


@pytest.mark.parametrize(
    "names",
    [
        "Lower (days),Upper (days)",
        "t_min,t_max",
        "weekFrom,weekTo",
        "Inspection start,Inspection end",
        "Lower_hr,Upper_hr",
        "Last OK (h),First Fail (h)",
        "onset_lower,onset_upper",
        "last_neg_day,first_pos_day",
        "Left kcycles,Right kcycles",
    ],
)
def test_bounds_are_known_by_a_pair_of_names(start, names):
    data = start(f"{names}\n2,5\n7,\n")
    assert (data.lower.tolist(), data.upper.tolist()) == ([2, 7], [5, float("inf")])


def test_a_pair_of_covariates_is_not_taken_for_bounds(start):
    assert start("days,dead,bp_low,bp_high\n5,1,70,120\n7,0,80,130\n").lower.tolist() == [5, 7]


def test_the_length_of_a_treatment_is_not_a_group(start):
    assert "group" not in start("days,dead,treatment_duration\n5,1,2\n7,0,3\n").roles


def test_a_warning_about_the_rows_is_to_be_confirmed(tmp_path):
    (tmp_path / "d.csv").write_text("days\n5\n7\n8\n9999\n")
    assert "# CONFIRM: Column 'days' at line 5 (9999)" in starter_config(tmp_path / "d.csv", tmp_path)


def test_inspection_dates(start):
    data = start("installed,last_good,first_bad\n2021-01-01,2021-01-03,2021-01-06\n2021-01-01,2021-01-08,\n")
    assert (data.lower.tolist(), data.upper.tolist()) == ([2, 7], [5, float("inf")])


def test_a_reliability_worksheet(start):
    data = start("Number in Group,Last Inspection,End Time,State\n3,2,5,failed\n9,,7,suspended\n")
    assert (data.lower.tolist(), data.upper.tolist(), data.count.tolist()) == (
        [2, 7],
        [5, float("inf")],
        [3, 9],
    )


def test_a_column_that_may_be_a_count_is_mentioned(tmp_path):
    (tmp_path / "d.csv").write_text("hours,failed,No. of pumps\n5,1,2\n7,0,40\n")
    assert '# count: "No. of pumps"' in starter_config(tmp_path / "d.csv", tmp_path)


def test_the_columns_of_stset_go_together(start):
    data = start("time,status,_st,_d,_t,_t0\n50,0,1,1,5,1\n70,1,1,0,7,0\n80,1,0,,,\n")
    assert (data.lower.tolist(), data.exact.tolist(), data.entry.tolist()) == ([5, 7], [True, False], [1, 0])


@pytest.mark.parametrize(
    "names",
    ["pfs_months,os_event,x", "time,relapse,relapse_time", "os_days,status,pfs_days", "rfs_time,died,x"],
)
def test_a_time_is_not_paired_with_the_status_of_another_endpoint(start, names):
    with pytest.raises(InputError, match="CHOOSE_A_COLUMN"):
        start(f"{names}\n5,1,3.5\n7,0,2.5\n")


@pytest.mark.parametrize(
    ("name", "unit"),
    [
        ("survmonths", "months"),
        ("Time (hrs)", "hours"),
        ("days_to_failure", "days"),
        ("megacycles", "megacycles"),
        ("time_milliseconds", "milliseconds"),
        ("thousand_miles", None),
        ("Life (1000 hours)", None),
        ("log_days", None),
        ("tens_of_hours", None),
        ("time_workdays", None),
    ],
)
def test_the_unit_is_a_whole_word_with_no_multiple(tmp_path, name, unit):
    assert proposed(tmp_path, f"{name},failed\n5,1\n7,0\n").get("unit") == unit


def test_the_unit_of_an_adam_file_is_in_its_own_column(tmp_path):
    assert proposed(tmp_path, "AVAL,AVALU,CNSR\n5,WEEKS,0\n7,WEEKS,1\n")["unit"] == "weeks"


def test_a_key_that_reading_needs_is_an_option(tmp_path):
    with pd.ExcelWriter(tmp_path / "d.xlsx") as book:
        for sheet, hours in (("old", 5), ("new", 9)):
            pd.DataFrame({"hours": [hours]}).to_excel(book, sheet_name=sheet, index=False)
    with pytest.raises(InputError, match="Set --sheet to one of: old, new"):
        starter_config(tmp_path / "d.xlsx", tmp_path)
    printed = CliRunner().invoke(main, ["init", str(tmp_path / "d.xlsx"), "--sheet", "new", "-o", "-"]).output
    settings = yaml.safe_load(printed)["datasets"]["d"]
    assert load(settings.pop("file"), **settings).lower.tolist() == [9]
