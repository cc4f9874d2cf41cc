import pytest
import yaml

from survpipe import InputError, load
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
