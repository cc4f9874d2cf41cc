"""The manual's examples run, print what it shows, and link to pages that exist."""

import doctest
import re
import runpy
import shutil

import pytest

from survpipe.core.validation import validate
from survpipe.pipeline.config.settings import Config, read_config
from tests.project import TOP, Project, blocks, configs
from tests.support import TESTS

PAGES = [TOP / "README.md", *sorted((TOP / "docs").rglob("*.md"))]
TUTORIALS = [TOP / "README.md", TOP / "docs/quick-start.md", *sorted((TOP / "docs/walkthroughs").iterdir())]
each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(TOP)))


@pytest.fixture(scope="module")
def checkout(tmp_path_factory):
    """A folder like a checkout, in which the tutorials' configs have been run."""
    project = Project(tmp_path_factory.mktemp("manual"))
    shutil.copytree(TOP / "config", project.folder / "config")
    shutil.copytree(TESTS / "data", project.folder / "tests" / "data")
    for config in (config for page in TUTORIALS for config in configs(page)):
        for kind, entries in config.items():
            project.config.setdefault(kind, {}).update(entries)
    project.run()
    return project.folder


@each_page
def test_examples_run(page, checkout, monkeypatch):
    monkeypatch.chdir(checkout)
    for config in configs(page):
        validate(Config, config)
    names = {}
    for code in blocks(page, "python"):
        exec(compile(code, page.name, "exec"), names)
    session = doctest.DocTestParser().get_doctest("".join(blocks(page, "pycon")), names, page.name, None, 0)
    assert doctest.DocTestRunner(optionflags=doctest.NORMALIZE_WHITESPACE).run(session).failed == 0


@each_page
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!https?:)([^)#\s]+)", page.read_text())
    assert [target for target in targets if not (page.parent / target).exists()] == []


@pytest.mark.parametrize("path", sorted((TOP / "config").rglob("*.yaml")), ids=lambda path: path.name)
def test_shipped_configs_are_sound(path):
    config = read_config(path)
    assert config.datasets or config.studies


def test_the_reference_and_the_schema_are_current():
    for path, text in runpy.run_path(TOP / "scripts" / "write_reference.py")["generated_files"]().items():
        assert path.read_text() == text, "Run scripts/write_reference.py"
