import pytest

import survpipe
from tests.project import TOP, WEIBULL_STUDY, Project, dataset_entry


def test_a_failed_analysis_spares_the_rest_and_fails_every_run_until_mended(tmp_path):
    aml = dataset_entry("aml", curve={"method": "kaplan_meier"}, model={"method": "cox", "formula": "dose"})
    project = Project(tmp_path, datasets={"aml": aml})
    assert "aml/model" in project.run(status=2).stderr
    assert project.summary("aml", "curve")["status"] == "ok"
    assert project.summary("aml", "model")["status"] == "failed"
    assert "dose" in project.summary("aml", "model")["error"]
    assert "dose" in (project.results / "datasets/aml/report.html").read_text()

    assert project.rerun(status=2) == set()
    plain = ("--snakefile", TOP / "Snakefile", "--configfile", "my.yaml", "--cores", "1")
    assert "dose" in project.command(*plain, program="snakemake", status=1).stderr

    aml["analyses"]["model"]["formula"] = "x"
    assert project.rerun() == {"analyse/aml/model", "dataset_report/aml", "index"}


def test_bad_data_leaves_no_older_number_behind(tmp_path):
    project = Project(tmp_path, datasets={"aml": dataset_entry("aml"), "rats": dataset_entry("rats")})
    project.run()
    file = tmp_path / "aml.csv"
    file.write_text(file.read_text().replace("\n9,1,", "\n-9,1,"))
    errors = project.run(status=2).stderr
    assert errors.count("line 2") == 1
    assert [path.name for path in (project.results / "datasets/aml/curve").iterdir()] == ["summary.json"]
    with pytest.raises(survpipe.InputError, match="line 2"):
        survpipe.read_result(project.results / "datasets/aml/curve")
    assert project.summary("rats", "curve")["status"] == "ok"
    assert "line 2" in (project.results / "index.html").read_text()


def test_commands_keep_the_users_files(tmp_path):
    project = Project(tmp_path, datasets={"aml": dataset_entry("aml")}, studies={"study": WEIBULL_STUDY})
    log = tmp_path / "logs/snakemake.log"
    log.parent.mkdir()
    log.write_text("Using profile lab for setting default command line arguments.\n")
    before = log.read_text(), (tmp_path / "aml.csv").read_text()
    assert "logs/snakemake.log" in project.run("--results", ".", status=2).stderr
    project.command("replay", "my.yaml", "study", "0", "--save", "aml.csv", status=2)
    assert (log.read_text(), (tmp_path / "aml.csv").read_text()) == before


def test_a_bad_config_starts_no_job(tmp_path):
    project = Project(tmp_path, datasets={"aml": dataset_entry("aml", curve={"method": "kaplan_meir"})})
    assert "Did you mean 'kaplan_meier'" in project.run(status=2).stderr
    assert not project.results.exists()
