"""Where everything lies in a results folder."""

from dataclasses import dataclass
from pathlib import Path

NAME_PATTERN = "[A-Za-z0-9_-]+"

JobName = tuple[str, ...]
"""The rule, then its wildcards."""


@dataclass(frozen=True)
class Layout:
    """Names may be Snakemake wildcards, so the rules and the jobs share these paths."""

    root: Path

    def name_of(self, path: str | Path) -> str:
        """The path within the results, which stays true when they move."""
        return Path(path).relative_to(self.root).as_posix()

    @property
    def index(self) -> Path:
        return self.root / "index.html"

    def dataset(self, name: str) -> Path:
        return self.root / "datasets" / name

    def records(self, dataset: str) -> Path:
        return self.dataset(dataset) / "records.parquet"

    def observations(self, dataset: str) -> Path:
        return self.dataset(dataset) / "observations.parquet"

    def analysis(self, dataset: str, name: str) -> Path:
        return self.dataset(dataset) / name

    def summary(self, dataset: str, analysis: str) -> Path:
        return self.analysis(dataset, analysis) / "summary.json"

    def removed(self, *names: str) -> Path:
        return self.root.joinpath("removed", *names)

    def chosen_analyses(self, dataset: str) -> Path:
        return self.dataset(dataset) / "analyses.json"

    def dataset_report(self, dataset: str) -> Path:
        return self.dataset(dataset) / "report.html"

    def study(self, name: str) -> Path:
        return self.root / "studies" / name

    def estimates(self, study: str) -> Path:
        return self.study(study) / "estimates"

    def batch(self, study: str, scenario: str, start: int | str, stop: int | str) -> Path:
        return self.estimates(study) / f"{scenario}-{start}-{stop}.parquet"

    def removed_estimates(self, study: str) -> Path:
        return self.removed(study, "estimates")

    def study_summary(self, study: str) -> Path:
        return self.study(study) / "summary.json"

    def performance(self, study: str) -> Path:
        return self.study(study) / "performance.parquet"

    def study_report(self, study: str) -> Path:
        return self.study(study) / "report.html"

    def log(self, *job: str) -> Path:
        return self.root / "logs" / f"{'/'.join(job)}.log"

    def state(self, name: str) -> Path:
        """Bookkeeping, which is no part of the stored format."""
        return self.root / ".survpipe" / name

    @property
    def verdict(self) -> Path:
        """Exists only while no stored result is a failure."""
        return self.state("no-failures")

    @property
    def plan(self) -> Path:
        return self.state("plan.json")

    @property
    def checksums(self) -> Path:
        return self.state("hashes.json")

    def outdated(self, *job: str) -> Path:
        """Where a job's earlier files wait until it has replaced them."""
        return self.state(f"outdated/{'/'.join(job)}")

    def drawings(self, *job: str) -> Path:
        return self.state(f"drawings/{'/'.join(job)}.json")

    def receipt(self, *job: str) -> Path:
        return self.state(f"receipts/{'/'.join(job)}.json")
