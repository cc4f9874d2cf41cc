import pytest

import survpipe
from tests.project import TOP, Project, blocks, configs

MANUAL = TOP / "docs/workflows.md"


def test_the_manuals_function_is_checked_run_reported_and_followed(tmp_path):
    (config,), (source,) = configs(MANUAL), blocks(MANUAL, "python")
    project = Project(tmp_path, **config)
    assert "Put my_analyses.py beside the config" in project.command("check", "my.yaml", status=2).stderr
    module = tmp_path / "my_analyses.py"
    module.write_text(source)
    assert "my_analyses:event_rates" in project.command("check", "my.yaml").stdout

    project.run()
    rates = survpipe.read_result(project.results / "datasets/aml/rates").tables["result"]
    # 7 relapses in 423 weeks, and 11 in 255.
    assert rates["rate"].tolist() == pytest.approx([700 / 423, 1100 / 255])
    assert "4.31" in (project.results / "datasets/aml/report.html").read_text()

    module.write_text(source.replace("per *", "pre *"))
    assert project.rerun(status=1) == {"analyse/aml/rates", "dataset_report/aml", "index"}
    assert "NameError" in project.summary("aml", "rates")["error"]
