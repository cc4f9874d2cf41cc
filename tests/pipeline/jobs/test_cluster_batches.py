import pytest

from survpipe.pipeline.commands.progress import time_left
from survpipe.pipeline.config.source import ConfigFile
from survpipe.pipeline.jobs import cluster_batches
from survpipe.pipeline.jobs.cluster_batches import cluster_sizes, measured_seconds
from survpipe.pipeline.jobs.plan import make_plan
from tests.project import WEIBULL_STUDY, Project


@pytest.mark.parametrize(
    ("seconds", "rows", "replicates", "size"),
    [
        (1, 10, 1000, 50),
        (1, 10, 50_000, 200),
        (1, 10, 10**7, 500),
        (1e-5, 10, 10**9, 100_000),
        (5000, 10, 100, 1),
    ],
)
def test_jobs_take_one_to_ten_minutes_and_fit_in_memory(seconds, rows, replicates, size):
    assert cluster_sizes({"a": {"rows": rows}}, {"a": seconds}, replicates) == {"a": size}


def test_scenarios_that_there_was_no_time_for_follow_the_others(monkeypatch):
    monkeypatch.setattr(cluster_batches, "time_scenarios", lambda scenarios, folder: [30.0])
    entries = {key: {"scenario": {}, "seconds": model} for key, model in {"a": 1, "b": 3, "c": 9}.items()}
    assert measured_seconds(entries, {"c": 2.0}, "") == {"a": 10, "b": 30, "c": 2}


def test_a_slow_function_is_timed_once_and_gets_small_batches(tmp_path):
    (tmp_path / "sleepy.py").write_text(
        "import time\ndef fit(data):\n    print('noise')\n    time.sleep(0.25)\n    return 1\n"
    )
    study = {key: value for key, value in WEIBULL_STUDY.items() if key != "batch_size"}
    study |= {"replicates": 1000, "analyses": {"fit": {"function": "sleepy:fit"}}}
    project = Project(tmp_path, studies={"study": study})
    project.save()

    def planned(on_cluster):
        return make_plan(ConfigFile(tmp_path / "my.yaml"), project.results, on_cluster=on_cluster)

    plan = planned(True)
    ((key, spans),) = plan.spans["study"].items()
    assert plan.seconds[key] >= 0.25
    assert spans[0][1] <= 200 < planned(False).spans["study"][key][0][1]
    plan.save()
    assert planned(True).seconds == plan.seconds


@pytest.mark.parametrize(
    ("done", "elapsed", "words"),
    [
        (2, 600, ""),
        (100, 600, ""),
        (90, 90, "under a minute left"),
        (25, 600, "about 30 min left"),
        (10, 1800, "about 4.5 h left"),
    ],
)
def test_the_time_left_is_at_the_pace_so_far(done, elapsed, words):
    assert time_left(done, 100, elapsed) == words
