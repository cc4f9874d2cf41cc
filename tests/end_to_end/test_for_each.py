import survpipe
from tests.project import Project, dataset_entry
from tests.support import dataset

MODULE = """import pandas as pd

def oldest(data, plus=0):
    if "large" in set(data.source["celltype"]):
        raise ValueError("not these")
    return pd.DataFrame({"age": [data.source["age"].max() + plus]})
"""


def test_levels_are_one_job_and_a_users_function_takes_part(tmp_path):
    analyses = {
        "model": {"method": "cox", "formula": "karno", "diagnostics": False},
        "mine": {"function": "mine:oldest", "plus": 1, "include": {"trt": 2}},
    }
    entry = dataset_entry("veteran", **analyses) | {"for_each": "celltype"}
    project = Project(tmp_path, datasets={"d": entry})
    (tmp_path / "mine.py").write_text(MODULE)
    checked = project.command("check", "my.yaml").stdout
    assert "For each celltype: adeno, large, smallcell, squamous" in checked
    assert "Keeps 68 of 137 rows, where trt is 2" in checked

    assert len([job for job in project.rerun() if job.startswith("analyse")]) == 2
    mine = survpipe.read_result(project.results / "datasets/d/mine")
    oldest = dataset("veteran").query("trt == 2 and celltype != 'large'").groupby("celltype")["age"].max()
    assert dict(mine.tables["result"].to_numpy()) == dict(oldest + 1)
    assert mine.tables["summaries"]["error"][1] == "ValueError: not these"
    page = (project.results / "datasets/d/report.html").read_text()
    assert "Results for each celltype" in page
    assert "not these" in page
    assert survpipe.read_observations(project.results / "datasets/d").for_each == ("celltype",)
