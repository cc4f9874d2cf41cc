"""The shipped trial, from its two tables to the Word document."""

import docx
import pytest

import survpipe
from tests.project import TOP, Project
from tests.support import assert_close

CONFIG = TOP / "config" / "colon-trial.yaml"


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    project = Project(tmp_path_factory.mktemp("adam"))
    project.command("run", CONFIG)
    return project.results / "datasets" / "efficacy"


def test_overall_survival_is_that_of_the_source_data(folder):
    # os <- droplevels(subset(colon, rx != "Lev" & etype == 2))
    # summary(coxph(Surv(time, status) ~ rx + strata(node4), os))$conf.int
    # survdiff(Surv(time, status) ~ rx + strata(node4), os)$pvalue
    effect, test = (
        survpipe.read_result(folder / name).level("Overall survival") for name in ("effect", "test")
    )
    ratio = effect.tables["coefficients"].loc[0, ["hazard_ratio", "ratio_lower", "ratio_upper"]]
    assert_close(ratio, [0.68662905, 0.5438511, 0.8668907])
    assert_close(test.summary["p_value"], 0.001476246)


def test_the_document_has_the_tables_and_figures_of_an_efficacy_report(folder):
    assert len(CONFIG.read_text().splitlines()) < 50
    document = docx.Document(folder / "report.docx")
    captions = [
        each.text.replace("\xa0", " ") for each in document.paragraphs if "Caption" in each.style.name
    ]
    assert "Baseline characteristics" in captions[0]
    assert "Intention-to-treat population. Main results" in captions[1]
    assert "complete pathology. Main results" in captions[2]
    assert sum("Survival by treatment" in caption for caption in captions) == 3
    assert sum("in each subgroup" in caption for caption in captions) == 3
    cells = [[cell.text.replace("\xa0", " ") for cell in row.cells] for row in document.tables[1].rows]
    assert cells[1] == ["Overall survival", "Patients", "315", "304"]
    assert cells[6][2:] == ["reference", "0.69 (0.54 to 0.87)"]
