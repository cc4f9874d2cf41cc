import docx

from tests.project import WEIBULL_STUDY, Project, dataset_entry


def test_word_and_excel_files_are_outputs_of_the_report_jobs(tmp_path):
    entry = dataset_entry("aml") | {"report": {"omit": ["provenance", "curv"]}}
    report = {"formats": ["html", "docx", "xlsx"], "omit": ["methods"], "figure_formats": []}
    project = Project(tmp_path, datasets={"aml": entry}, studies={"small": WEIBULL_STUDY}, report=report)
    assert "report.omit: 'curv' is nothing in this report. Did you mean 'curve'?" in project.run().stdout
    folders = [project.results / "datasets/aml", project.results / "studies/small"]
    files = [folder / name for folder in folders for name in ("report.docx", "tables.xlsx")]
    listed = project.run("--", "--summary").stdout
    assert all(file.is_file() and str(file.relative_to(tmp_path)) in listed for file in files)
    for file, kept in zip(files[::2], ("Methods", "Appendix B. Provenance"), strict=True):
        texts = {paragraph.text for paragraph in docx.Document(file).paragraphs}
        assert texts & {"Methods", "Appendix A. Provenance", "Appendix B. Provenance"} == {kept}

    before = files[0].read_bytes()
    files[0].unlink()
    assert project.rerun() == {"dataset_report/aml", "index"}
    assert files[0].read_bytes() == before
    report["formats"] = ["xlsx"]
    assert project.rerun() == {"dataset_report/aml", "study_report/small", "index"}
    assert [file.exists() for file in files] == [False, True, False, True]
