"""A trial's figures: the curves with their hazard ratio and p-value, and the subgroup forest."""

from dataclasses import replace

from matplotlib.axes import Axes

from survpipe.core.result import Result
from survpipe.reports import numbers
from survpipe.reports.blocks import Chart, Section
from survpipe.reports.conventions import conventions
from survpipe.reports.figures.curves import annotate
from survpipe.reports.parts import casts_doubt
from survpipe.reports.sections.common import group_name
from survpipe.reports.sections.levels.same_rows import Results, by_level, by_rows
from survpipe.reports.sections.nonparametric.arms import (
    REFERENCE,
    Line,
    arms_of,
    comparisons,
    estimand_of,
    touches_the_table,
)


class TrialFigures:
    """Moves them among the main results, and writes on the curves what the other analyses found."""

    def __init__(self, results: Results) -> None:
        sets = [level for alike in by_rows(results) for level in by_level(alike).values()]
        self._alike = {result: level for level in sets for result in level.values() if arms_of(result)}
        """For each curve of arms, the analyses of the same rows and level."""
        names = {result: name for level in sets for name, result in level.items()}
        first = next(map(names.get, self._alike), None)
        self._main = {result for result in self._alike if names[result] == first}

    def __call__(self, result: Result, section: Section) -> Section:
        blocks = list(section.results)
        main = [block for block in blocks if isinstance(block, Chart) and block.name.startswith("subgroups")]
        if result in self._alike and isinstance(figure := blocks[0], Chart):
            if conventions().settings.annotate_curves:
                blocks[0] = figure = _annotated(figure, result, self._alike[result])
            if result in self._main:
                main.append(figure)
        return replace(section, main=[*section.main, *main], results=[b for b in blocks if b not in main])


def _annotated(chart: Chart, curves: Result, alike: Results) -> Chart:
    """With the first hazard ratio and the first rank test."""
    firsts: dict[str | None, Line] = {}
    for line in comparisons(curves, alike):
        firsts.setdefault(estimand_of(alike[line.analysis]), line)
    texts = [text for line in firsts.values() for text in _texts(line, curves, alike[line.analysis])]

    def draw(ax: Axes) -> None:
        chart.panels[""](ax)
        annotate(ax, texts)

    caption = " ".join([chart.caption, *(line.note for line in firsts.values() if line.note)])
    return replace(chart, caption=caption, panels={"": draw}) if texts else chart


def _texts(line: Line, curves: Result, source: Result) -> list[str]:
    """A figure is easily copied alone, so a doubted number says so in the figure itself."""
    doubted = any(casts_doubt(each) and touches_the_table(each, source) for each in source.warnings)
    ending = "; see the warnings" if doubted else ""
    if estimand_of(source) == "group_test":
        return [f"{line.label}, {numbers.p_clause(source.summary['p_value'])}{ending}"]
    ratios = {arm: cell for arm, cell in zip(arms_of(curves), line.cells, strict=True) if cell != REFERENCE}
    if len(ratios) == 1:
        return [f"{line.label}{line.suffix}: {cell}{ending}" for cell in ratios.values()]
    reference = next(arm for arm in arms_of(curves) if arm not in ratios)
    return [
        f"{line.label}{line.suffix} against {group_name(curves, reference)}{ending}",
        *(f"{group_name(curves, arm)}: {cell}" for arm, cell in ratios.items()),
    ]
