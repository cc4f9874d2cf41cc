"""Clearing away what earlier configs and killed runs left, before the first job of a run."""

from itertools import count

from survpipe.pipeline.jobs.plan import Plan
from survpipe.pipeline.storage.layout import Layout


def clear_leftovers(plan: Plan) -> None:
    for dataset, analyses in plan.analyses.items():
        _set_aside_removed(plan.layout, dataset, analyses)
    for folder in (*map(plan.layout.dataset, plan.analyses), *map(plan.layout.study, plan.batches)):
        for scrap in folder.rglob(".*.tmp"):
            scrap.unlink(missing_ok=True)


def _set_aside_removed(layout: Layout, dataset: str, analyses: list[str] | None) -> None:
    """Move the results that the config no longer asks for, and forget their jobs.

    Left beside newer observations they would pass for current. And since a default analysis and a named
    one may share a folder, the receipt of one must not outlive the other's writing there.
    """
    receipts = layout.receipt("analyse", dataset).with_suffix("")
    removed = {path.stem for path in receipts.glob("*.json")} - set(analyses or ())
    jobs: list[tuple[str, ...]] = [("analyse", dataset, name) for name in removed]
    if analyses is not None and layout.receipt("analyse_by_default", dataset).exists():
        removed |= {path.parent.name for path in layout.dataset(dataset).glob("*/summary.json")}
        jobs.append(("analyse_by_default", dataset))
        layout.chosen_analyses(dataset).unlink(missing_ok=True)
    for name in removed:
        if layout.analysis(dataset, name).is_dir():
            places = (layout.removed(dataset, f"{name}.{number}") for number in count(1))
            free = next(place for place in places if not place.exists())
            free.parent.mkdir(parents=True, exist_ok=True)
            layout.analysis(dataset, name).rename(free)
    for job in jobs:
        layout.order(*job).unlink(missing_ok=True)
        layout.receipt(*job).unlink()
