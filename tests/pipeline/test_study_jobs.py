from types import SimpleNamespace

from survpipe.pipeline.jobs.studies import simulate
from survpipe.pipeline.storage.parquet import read_parquet
from tests.studies.support import scenario


def test_a_batch_beyond_the_target_is_empty_and_has_a_trials_columns(tmp_path):
    trial = scenario(censoring={"cutoff": {"time": 10}}, target_mcse={"coverage": 0.4})

    def batch(start, *earlier):
        settings = {"scenario": trial.model_dump(), "start": start, "stop": start + 5, "checks": True}
        output = tmp_path / f"{start}.parquet"
        simulate(SimpleNamespace(settings=settings, inputs={"earlier": earlier}, output=output))
        return output

    first, beyond = map(read_parquet, (file := batch(0), batch(5, file)))
    assert "look" in first.column_names
    assert beyond.equals(first.slice(0, 0))
