"""Compiled functions check their shapes, and their cache is optional and never stale."""

import errno
import importlib
import sys
from types import ModuleType

import numpy as np
import pytest
from numba.core.caching import IndexDataCacheFile

from meta_agents.policies.layout import Layout
from meta_agents.policies.lstm.batch_pass import LstmPass, LstmShape

H, K = 3, 8


def lstm(finite=True):
    shape = LstmShape(Layout(finite, True, 5, 2), 4)
    return LstmPass(shape, np.zeros(sum(map(np.prod, shape.tensors))), H, K)


@pytest.mark.parametrize(
    ("finite", "observations"),
    [
        (True, np.zeros((H + 1, K))),
        (True, np.zeros((H, K + 1))),
        (True, np.zeros((H, K, 5))),
        (True, np.full((H, K), -1)),
        (True, np.full((H, K), 5)),
        (False, np.zeros((H, K, 6))),
        (False, np.zeros((H, K))),
    ],
)
def test_observations_that_do_not_fit_are_refused(finite, observations):
    network = lstm(finite)
    with pytest.raises(ValueError, match=r"do not fit|must have shape|another size"):
        network.run(observations)
    assert network.time == 0


@pytest.mark.parametrize("shape", [(H, 2, K), (2, 3, K), (2, 2, K + 1)])
def test_gradients_that_do_not_fit_are_refused(shape):
    network = lstm()
    network.run(np.zeros((2, K)))
    network.backward(np.zeros((2, 2, K)))
    with pytest.raises(ValueError, match="do not fit"):
        network.backward(np.zeros(shape))


KERNEL = """
from marl_nonstationary_envs.kernels.compiling import compiled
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


@pytest.mark.parametrize("use", ["SIZE", "inner()", "toy_constants.SIZE"])
def test_a_constant_from_another_package_is_never_stale(tmp_path, monkeypatch, use):
    monkeypatch.syspath_prepend(tmp_path)
    (tmp_path / "toy_sizes.py").write_text(
        "import toy_constants\nfrom toy_constants import SIZE\n"
        "from marl_nonstationary_envs.kernels.compiling import compiled, helper\n"
        f"@compiled\ndef kernel():\n    return {use}\n@helper\ndef inner():\n    return SIZE\n"
    )
    monkeypatch.setitem(sys.modules, "toy_constants", constants := ModuleType("toy_constants"))
    for size, hits in ((1, 0), (1, 1), (2, 0)):
        constants.SIZE = size
        sys.modules.pop("toy_sizes", None)
        kernel = importlib.import_module("toy_sizes").kernel
        assert (kernel(), sum(kernel.stats.cache_hits.values())) == (size, hits)


def test_kernels_run_uncached_if_numba_has_moved_its_cache(new_process, monkeypatch, tmp_path):
    monkeypatch.delattr("numba.core.caching.IndexDataCacheFile")
    for name in ("caching", "compiling"):
        monkeypatch.delitem(sys.modules, f"meta_agents.kernels.{name}", raising=False)
    assert new_process(1)() == 1
    assert not list(tmp_path.rglob("*.nbi"))


def test_a_kernel_names_the_switch_that_turned_numba_off(new_process, monkeypatch):
    monkeypatch.setattr("numba.config.DISABLE_JIT", 1)
    kernel = new_process(1)
    with pytest.raises(ValueError, match="NUMBA_DISABLE_JIT"):
        kernel()
