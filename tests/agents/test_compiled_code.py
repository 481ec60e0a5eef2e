"""Compiled functions check their shapes, and their cache is optional and never stale."""

import errno
import importlib
import sys

import numpy as np
import pytest
from numba.core.caching import IndexDataCacheFile

from meta_agents.policies.lstm import kernel as lstm_kernel
from meta_agents.policies.lstm.matmul import matmul
from meta_agents.policies.lstm.play import look_up, sum_by_state

H, N, D, K, OUT = 3, 4, 2, 8, 2
BUFFERS = [(H + 1, N + D, K), (H, 4, N, K), (H + 1, N, K), (H, OUT, K)]
CALLS = {
    "forward": (lstm_kernel.forward, [(4 * N, N + D), (OUT, N), (OUT,), *BUFFERS], (0, H)),
    "backward": (lstm_kernel.backward, [(N + D, 4 * N), (OUT, N), *BUFFERS, (H, D, K)], ()),
    "matmul": (matmul, [(4, 3), (3, 8), (4, 8)], (False,)),
}


def zeros(shapes):
    return [np.zeros(shape, np.float32) for shape in shapes]


@pytest.mark.parametrize("name", CALLS)
def test_any_one_wrong_size_is_refused(name):
    function, shapes, rest = CALLS[name]
    function(*zeros(shapes), *rest)
    for index, shape in enumerate(shapes):
        for axis in range(len(shape)):
            if (name, index, axis) == ("backward", 2, 1):
                continue  # The stack may have any number of inputs.
            wrong = list(shapes)
            wrong[index] = np.add(shape, np.eye(len(shape), dtype=int)[axis])
            with pytest.raises(ValueError, match=r"do not fit|needs shapes"):
                function(*zeros(wrong), *rest)


@pytest.mark.parametrize("steps", [(-1, 1), (H, H + 1)])
def test_steps_outside_the_batch_are_refused(steps):
    with pytest.raises(ValueError, match="do not fit"):
        lstm_kernel.forward(*zeros(CALLS["forward"][1]), *steps)


KERNEL = """
from meta_agents.policies.compiling import compiled
from toy_helper import number

@compiled
def kernel():
    return number()
"""


@pytest.fixture
def new_process(tmp_path, monkeypatch):
    """Imports a kernel and its helper from nothing, as a new process would."""
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    (tmp_path / "toy_kernel.py").write_text(KERNEL)

    def load(number):
        helper = f"import numba\n@numba.njit\ndef number():\n    return {number}\n"
        (tmp_path / "toy_helper.py").write_text(helper)
        for name in ("toy_kernel", "toy_helper"):
            sys.modules.pop(name, None)
        importlib.invalidate_caches()
        return importlib.import_module("toy_kernel").kernel

    return load


def test_the_cache_is_used_until_any_source_changes(new_process):
    assert new_process(1)() == 1
    again = new_process(1)
    assert (again(), sum(again.stats.cache_hits.values())) == (1, 1)
    assert new_process(2)() == 2


@pytest.mark.parametrize("suffix", ["nbi", "nbc"])
@pytest.mark.parametrize("content", [b"", b"nonsense"])
def test_a_damaged_cache_is_a_miss_and_is_mended(new_process, tmp_path, suffix, content):
    new_process(1)()
    (file,) = tmp_path.rglob(f"*.{suffix}")
    file.write_bytes(content)
    assert new_process(1)() == 1
    again = new_process(1)
    assert (again(), sum(again.stats.cache_hits.values())) == (1, 1)


def test_a_full_cache_folder_is_a_miss(new_process, monkeypatch):
    def full(*arguments):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(IndexDataCacheFile, "_open_for_write", full)
    assert new_process(1)() == 1


@pytest.mark.parametrize("state", [-1, 5])
def test_states_outside_the_table_are_refused(state):
    states, (inputs, stack, values) = np.full((H, K), state), zeros([(D, 5), BUFFERS[0], (H, D, K)])
    for call in (
        lambda: look_up(inputs, states, stack, 0, N),
        lambda: sum_by_state(values, states, 5),
    ):
        with pytest.raises(ValueError, match="do not fit"):
            call()
