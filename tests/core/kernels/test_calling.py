import gc

import numpy as np
import pytest

from survpipe.core.kernels import kernel, machine_code
from tests.core.kernels.samples import Line, follow, tally, total, views


def test_numbers_and_named_tuples_go_in_and_come_back():
    out = np.empty(2)
    inverse, (steps, upwards) = follow(Line(np.array([1.0, 3.0]), 4, np.int64(2**62), np.True_), out)
    assert out.tolist() == [-4, -12]
    assert (inverse, steps) == (0.25, -(2**62))
    assert type(steps) is int
    assert upwards is False


def test_division_by_zero_is_infinite():
    assert follow(Line(np.empty(0), 0.0, 0, False), np.empty(0))[0] == np.inf


def test_a_sum_has_the_same_bits_in_any_layout():
    cube = np.random.default_rng(0).normal(size=(2, 3, 101))
    misaligned = np.frombuffer(b"\0" + cube.tobytes(), offset=1).reshape(cube.shape)
    others = np.asfortranarray(cube), np.repeat(cube, 2, axis=2)[..., ::2], cube.astype(">f8"), misaligned
    assert total(cube) == pytest.approx(
        np.einsum("i,j,ijk->", [1, 2], [1 / 2, 1 / 3, 1 / 4], cube), rel=1e-12
    )
    assert [total(other) for other in others] == [total(cube)] * 4


def test_a_strided_array_is_written_in_place():
    table = np.zeros((2, 2))
    follow(Line(np.array([1, 2]), 3.0, 0, False), table[:, 1])
    assert table.tolist() == [[0, 3], [0, 6]]


@pytest.mark.parametrize(("count", "expected"), [(None, 2), (np.array([5, 6, 7]), 12)])
@pytest.mark.parametrize(("dtype", "size"), [(np.int32, 4), (bool, 1), (np.int16, 4)])
def test_each_member_of_a_union_has_its_own_code(dtype, size, count, expected):
    assert tally(np.array([1, 0, 1], dtype), count) == (expected, size)


@pytest.mark.parametrize(
    ("x", "out", "message"),
    [
        (np.zeros((1, 1)), np.zeros(1), "`x` in `line` of follow .* but is 2-dimensional"),
        (np.zeros(1, complex), np.zeros(1), "but is 1-dimensional complex128"),
        ([0.0], np.zeros(1), "must be an array, not list"),
        (np.zeros(1), np.zeros(1, np.float32), "`out` of follow .* float32"),
        (np.zeros(1), np.broadcast_to(0.0, 1), "`out` of follow is written to, but is read-only"),
    ],
)
def test_a_wrong_array_never_reaches_the_machine_code(x, out, message):
    with pytest.raises(TypeError, match=message):
        follow(Line(x, 1.0, 0, False), out)


def test_memory_is_freed_once_with_the_last_array_that_uses_it(monkeypatch):
    x, freed = np.arange(3.0), []
    made, column, tail = views(x, 2)
    gc.collect()
    monkeypatch.setattr(machine_code._Block, "_free", freed.append)
    made[1, 1], x[:] = 8, -1
    del made
    assert (column.tolist(), tail.tolist(), freed) == ([7, 8], [1, 2], [])
    del column
    assert len(freed) == 1


@pytest.mark.parametrize(("rows", "error"), [(-1, ValueError), (2**55, MemoryError)])
def test_an_error_in_a_kernel_is_raised(rows, error):
    with pytest.raises(error):
        views(np.zeros(2), rows)


def test_a_vague_annotation_is_refused():
    @kernel
    def first(values: np.ndarray) -> float:
        return values[0]

    with pytest.raises(TypeError, match=r"cannot take .* as `values` of first"):
        first(np.zeros(1))
