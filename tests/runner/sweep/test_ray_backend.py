"""What we ask of Ray, on a mock. `test_sweeping.py` has the real cluster."""

import importlib.util
import sys
import tomllib
from pathlib import Path
from unittest.mock import MagicMock

import pytest
from helpers import ROOT


class RayError(Exception):
    pass


@pytest.fixture
def mock_ray(cli, monkeypatch):
    """The real Ray reads its settings on import, so only the loopback fixture's test imports it."""
    Path("study.toml").write_text('algos = ["meta_pg"]\nenvs = ["ipd"]\npreset = "smoke"')
    mock = MagicMock()
    mock.exceptions.RayError, mock.exceptions.RayTaskError = (
        RayError,
        type("Raised", (RayError,), {}),
    )
    mock.cluster_resources.return_value = {"CPU": 1}
    mock.wait.side_effect = lambda tasks, timeout: (tasks, [])
    spec = importlib.util.find_spec("meta_bench.sweep.ray_backend")
    ray_backend = importlib.util.module_from_spec(spec)
    monkeypatch.setitem(sys.modules, "ray", mock)
    monkeypatch.setitem(sys.modules, spec.name, ray_backend)
    spec.loader.exec_module(ray_backend)
    monkeypatch.setattr(ray_backend, "_check_reachable", lambda address: None)
    return mock


def test_tasks_declare_memory_and_running_out_of_it_is_retried_three_times(cli, mock_ray):
    mock_ray.get.side_effect = RayError("killed for memory")
    assert "killed for memory" in cli("sweep study.toml --ray auto", code=1).stderr
    assert mock_ray.remote.call_args.kwargs["max_retries"] == 0, "or Ray retries without limit"
    calls = mock_ray.remote()().options.call_args_list
    assert len(calls) == 4
    assert calls[0].kwargs["memory"] > 100e6


def test_a_head_address_used_from_outside_the_cluster_names_the_client(cli, mock_ray):
    mock_ray.init.side_effect = RuntimeError("No node info found.")
    assert "ray://HOST:10001" in cli("sweep study.toml --ray 127.0.0.1:1", code=1).stderr


def test_a_client_address_needs_the_client_which_our_extra_brings(cli, mock_ray, monkeypatch):
    find = importlib.util.find_spec
    monkeypatch.setattr(importlib.util, "find_spec", lambda n: None if n == "grpc" else find(n))
    assert "ray[client]" in cli("sweep study.toml --ray ray://127.0.0.1:1", code=1).stderr
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    assert project["optional-dependencies"]["ray"][0].startswith("ray[client]")


def test_a_cell_that_fits_on_no_node_is_refused(cli, mock_ray):
    nodes = [{"Alive": True, "Resources": {"CPU": 4, "memory": 2e8}}] * 8
    mock_ray.nodes.return_value = [*nodes, {"Alive": False, "Resources": {"CPU": 4, "memory": 9e9}}]
    mock_ray.get.side_effect = RayError("never scheduled")
    assert "largest node has 0.2 GiB" in cli("sweep study.toml --ray auto", code=1).stderr
    assert not Path("runs").exists()
