import pytest

from survpipe.reports import parts
from tests.pipeline.in_process import fill, write_report
from tests.project import Project, dataset_entry


@pytest.fixture
def project(tmp_path):
    return Project(tmp_path, datasets={"aml": dataset_entry("aml", curve={"method": "nelson_aalen"})})


@pytest.fixture
def redraws(project, monkeypatch):
    """Brings the page up to date, and says whether that drew a figure."""
    drawn, draw = [], parts.draw_chart
    monkeypatch.setattr(parts, "draw_chart", lambda chart: drawn.append(chart) or draw(chart))

    def run():
        drawn.clear()
        fill(project)
        write_report(project, "aml")
        return bool(drawn)

    return run


def test_only_a_change_of_heading_keeps_the_figures(project, redraws):
    dataset, page = project.config["datasets"]["aml"], project.results / "datasets/aml/report.html"
    assert redraws()
    dataset["title"], project.config["report"] = "Remission", {"title": "Leukaemia"}
    assert not redraws()
    kept = page.read_text()
    assert "Remission" in kept

    state = project.results / ".survpipe/drawings/dataset_report/aml.json"
    state.write_text(state.read_text().replace("PD94", "AAAA"))
    assert redraws()
    assert page.read_text() == kept

    for change in (
        lambda: dataset["analyses"]["curve"].update(level=0.5),
        lambda: dataset.update(labels={"time": "Weeks"}),
        lambda: project.config["report"].update(ticks=10),
    ):
        change()
        assert redraws()
