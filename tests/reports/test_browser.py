"""The pages as Chromium lays them out, on a desktop, on a phone and in print."""

import shutil

import pandas as pd
import pytest
from playwright.sync_api import sync_playwright

from survpipe.core.result import Result
from survpipe.reports.inputs import StoredAnalysis
from survpipe.reports.pages.index import render_index
from survpipe.reports.settings import ReportSettings
from tests.reports.examples import PAGES, Contents, example, lung, page_of

CHROMIUM = next(filter(None, map(shutil.which, ["chromium", "chromium-browser", "google-chrome"])), None)
# A4 less the margins is 665 pixels wide.
VIEWS = [("screen", 1200), ("screen", 360), ("print", 665)]

FAULTS = """
() => {
  const faults = [], box = element => element.getBoundingClientRect();
  const page = document.documentElement;
  if (page.scrollWidth > page.clientWidth) faults.push("the page overflows");
  for (const table of document.querySelectorAll("table")) {
    const scrolls = getComputedStyle(table.parentElement).overflowX === "auto" && innerWidth < 600;
    if (!scrolls && box(table).width > box(table.parentElement).width + 1)
      faults.push(`too wide: ${table.closest("figure").querySelector("figcaption").innerText}`);
  }
  for (const element of document.querySelectorAll("h1, h3, p, li, dt, dd, th, td, figcaption"))
    if (element.scrollWidth > element.clientWidth + 1) faults.push(`spills: ${element.innerText}`);
  for (const figure of document.querySelectorAll("svg")) {
    const frame = box(figure);
    if (matchMedia("screen").matches)
      for (const text of figure.querySelectorAll("text"))
        if (8 * Math.hypot(text.getCTM().a, text.getCTM().b) < 9 && figure.closest(".chart")) {
          faults.push(`small: ${figure.parentElement.ariaLabel}`);
          break;
        }
    // The box of a line of text has room above and below its letters.
    const labels = [...figure.querySelectorAll("text")].map(text => {
      const {left, right, top, bottom, width, height} = box(text);
      const upright = text.getCTM().a > 0.01, [x, y] = upright ? [0, 0.15 * height] : [0.15 * width, 0];
      return {text: text.textContent, left: left + x, right: right - x, top: top + y, bottom: bottom - y};
    });
    labels.forEach((a, position) => {
      if (a.left < frame.left || a.right > frame.right || a.top < frame.top || a.bottom > frame.bottom)
        faults.push(`clipped: ${a.text}`);
      for (const b of labels.slice(position + 1))
        if (a.left < b.right && b.left < a.right && a.top < b.bottom && b.top < a.bottom)
          faults.push(`overlap: ${a.text} and ${b.text}`);
    });
  }
  return faults;
}
"""


@pytest.fixture(scope="module")
def browser():
    if CHROMIUM is None:
        pytest.skip("no Chromium is on PATH")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=CHROMIUM)


def faults_of(browser, path):
    faults = []
    tab = browser.new_page(offline=True)
    tab.on("console", lambda message: faults.append(f"console: {message.text}"))
    tab.on("pageerror", lambda error: faults.append(f"error: {error}"))
    tab.on(
        "request", lambda request: request.url == path.as_uri() or faults.append(f"request: {request.url}")
    )
    tab.goto(path.as_uri())
    for media, width in VIEWS:
        tab.emulate_media(media=media)
        tab.set_viewport_size({"width": width, "height": 800})
        faults += [f"{media} {width}: {fault}" for fault in tab.evaluate(FAULTS)]
    tab.close()
    return faults


def written(folder, html):
    path = folder / "report.html"
    path.write_text(html, encoding="utf-8")
    return path


@pytest.mark.parametrize("name", PAGES)
def test_a_page_has_no_fault(browser, tmp_path, name):
    assert faults_of(browser, written(tmp_path, example(name).html)) == []


@pytest.mark.parametrize(
    ("columns", "name"), [(5, "Levamisole and fluorouracil"), (14, "arm"), (40, "x" * 60)]
)
def test_no_table_is_too_wide_and_none_loses_a_column(browser, tmp_path, columns, name):
    values = {f"{name}_{column}": [1234567.0 + column] * 70 for column in range(columns)}
    frame = pd.DataFrame({"site": "Royal Infirmary and its two annexes", "ward": name, **values})
    html = page_of(lung(), [StoredAnalysis("own", "own", Result(tables={"wide": frame}))]).html
    assert faults_of(browser, written(tmp_path, html)) == []
    assert set(frame) <= {cell for row in Contents(html).rows for cell in row}


def test_the_index_has_no_fault(browser, tmp_path):
    html = render_index({name: example(name).digest for name in PAGES}, {}, ReportSettings())
    assert faults_of(browser, written(tmp_path, html)) == []


def test_faults_are_noticed(browser, tmp_path):
    html = """<!DOCTYPE html><div style="width: 2000px"><img src="missing.png"></div>
    <svg width="90" height="60"><text y="20">one</text><text y="22">two</text>
    <text x="80" y="50">three</text></svg>"""
    found = " ".join(faults_of(browser, written(tmp_path, html)))
    for fault in ("the page overflows", "overlap: one and two", "clipped: three", "request: file:"):
        assert fault in found
