from hypothesis import given, settings
from hypothesis import strategies as st

from survpipe.pipeline.jobs.batches import cover

spans = st.tuples(st.integers(0, 120), st.integers(0, 120))


def test_new_batches_fill_the_gaps_between_stored_ones():
    assert cover(100, 30, [(10, 20), (90, 120)]) == [(0, 10), (10, 20), (20, 50), (50, 80), (80, 100)]


@settings(derandomize=True, deadline=None)
@given(st.integers(1, 100), st.integers(1, 40), st.lists(spans, max_size=6))
def test_every_replicate_is_in_one_batch(replicates, size, stored):
    chosen = cover(replicates, size, stored)
    assert [number for span in chosen for number in range(*span)] == list(range(replicates))
    assert all(span in stored or span[1] - span[0] <= size for span in chosen)
    assert cover(replicates, size, chosen) == chosen
