import survpipe
from tests.project import Project

COLUMNS = {"columns": {"time": "time", "status": "status"}, "file": "veteran.csv"}


def test_an_analysis_of_a_fit_follows_the_fit(tmp_path):
    fit, scores = (
        {"method": "aft", "formula": "karno"},
        {"method": "validate", "model": "first/fit", "times": [90]},
    )
    project = Project(
        tmp_path,
        datasets={
            "first": {**COLUMNS, "include": {"trt": 1}, "analyses": {"fit": fit | {"diagnostics": False}}},
            "second": {**COLUMNS, "include": {"trt": 2}, "analyses": {"scores": scores}},
        },
    )
    project.run()
    folder = project.results / "datasets"
    expected = survpipe.validate(
        survpipe.read_observations(folder / "second"),
        model=survpipe.read_result(folder / "first/fit"),
        times=[90],
    )
    stored = survpipe.read_result(folder / "second/scores")
    assert stored.estimates().equals(expected.estimates())
    assert stored.options["model"] == "first/fit"

    project.config["datasets"]["first"]["analyses"]["fit"]["formula"] = "absent"
    assert "analyse/second/scores" in project.rerun(status=2)
    assert "The fit first/fit failed" in project.summary("second", "scores")["error"]
