import pytest
import torch  # noqa: F401  (so that `one_core` covers it)
from click.testing import CliRunner
from matplotlib.figure import Figure

from marl_nonstationary_envs._support.one_core import denormals_flushed, one_core
from meta_bench.cli import main


@pytest.fixture(autouse=True, scope="session")
def _one_core():
    with one_core(), denormals_flushed():
        yield


@pytest.fixture
def cli(request, tmp_path, monkeypatch):
    """Runs `meta-bench` in this process, in an empty folder, and checks its exit code.

    A run's plot takes longer than a small run, so only tests marked `plots_runs` get one.
    """
    if not request.node.get_closest_marker("plots_runs"):
        monkeypatch.setattr("meta_bench.run.plot.plot_run", lambda results, title, path: None)
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)

    def invoke(command, *arguments, code=0):
        result = CliRunner().invoke(
            main, [*command.split(), *map(str, arguments)], catch_exceptions=False
        )
        assert result.exit_code == code, result.output
        return result

    return invoke


@pytest.fixture
def figures(monkeypatch):
    """Every figure that is saved."""
    saved, save = [], Figure.savefig

    def spy(figure, *arguments, **options):
        saved.append(figure)
        save(figure, *arguments, **options)

    monkeypatch.setattr(Figure, "savefig", spy)
    return saved
