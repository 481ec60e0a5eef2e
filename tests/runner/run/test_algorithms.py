"""Every algorithm on every game, through the command line."""

import shutil
from pathlib import Path

import numpy as np
import pytest
from helpers import ROOT, results_of

from meta_agents import ALGORITHMS, load_agent

TINY = (
    "--preset smoke --workers 1 --out run --set train.chains=3 "
    "--set env.horizon=4 --set env.episodes_per_update=2 --set env.chain_length=1"
)


@pytest.mark.parametrize("algo", ALGORITHMS)
@pytest.mark.parametrize(
    "env",
    [
        "ipd",
        "rps --set env.n_players=3",
        "half_cheetah",
        "coin_game --set env.game_kwargs.planes=true",
    ],
)
def test_every_algorithm_runs_on_every_game(cli, algo, env):
    needs_tables = algo in ("m_fos", "tutor") and env.startswith(("half_cheetah", "coin_game"))
    if needs_tables or (algo == "diplomat" and env != "ipd"):
        assert "cannot play" in cli(f"run --algo {algo} --env {env} {TINY}", code=1).stderr
        assert not Path("run").exists()
        return
    cli(f"run --algo {algo} --env {env} {TINY}")
    report = results_of("run")
    assert np.isfinite(report["test"]["auc"])
    assert (report["train"]["chains"], report["train"]["skipped_steps"]) == (3, 0)
    assert report["test"]["white_box"] == (algo == "lola_dice")
    lookaheads = report["config"]["lola"]["lookaheads"] if algo == "lola_dice" else 0
    last_pairs_twin = 2 * 2 * 4 if "evolution" in report["config"] else 0
    assert report["train"]["lookahead_steps"] == lookaheads * 3 * 2 * 4 + last_pairs_twin
    assert hasattr(load_agent("run"), "act")


@pytest.mark.parametrize(
    "env",
    [
        "rps",
        "rps --set env.n_players=4",
        "matching_pennies",
        "matrix_game --set env.payoffs=[[3,0],[5,1]]",
    ],
)
@pytest.mark.plots_runs
def test_meta_mapg_runs_on_the_other_games(cli, env):
    cli(f"run --algo meta_mapg --env {env} {TINY}")
    assert results_of("run")["train"]["skipped_steps"] == 0


@pytest.mark.plots_runs
def test_a_users_algorithm_gets_the_same_run_folder(cli):
    shutil.copy(ROOT / "examples/evolution.py", "my_evolution.py")
    cli(f"run --algo my_evolution:Evolution --env ipd {TINY} --set options.noise=0.5")
    assert results_of("run")["config"]["options"] == {"noise": 0.5}
    assert load_agent("run").logits.any()
    assert Path("run/adaptation.png").exists()


def test_a_users_network_by_name(cli):
    cli(f"run --algo meta_mapg --env ipd {TINY} --set policy.kind=torch.nn:Linear")
    assert load_agent("run").start.shape == (5 * 2 + 2,)


@pytest.mark.parametrize(
    ("algo", "message"),
    [
        ("nowhere:Thing", "Cannot find the module 'nowhere'"),
        ("json:JSONDecodr", "Did you mean 'JSONDecoder'"),
        ("json:JSONDecoder", "It lacks train, agent"),
        ("agent.py:Thing", "not of the form module:object"),
    ],
)
def test_a_wrong_algorithm_path_is_explained(cli, algo, message):
    assert message in cli(f"run --algo {algo} --env ipd {TINY}", code=1).stderr
    assert not Path("run").exists()


@pytest.mark.parametrize(
    ("method", "message"),
    [
        ("train", "train() must return None or"),
        ("state_dict", "state_dict()['x'] must be an array"),
    ],
)
def test_a_slip_in_a_users_algorithm_is_named(cli, method, message):
    source = (ROOT / "examples/evolution.py").read_text()
    slip = f"Evolution.{method} = lambda *arguments: {{'x': {{}}}}"
    Path(f"slip_in_{method}.py").write_text(f"{source}\n{slip}")
    assert message in cli(f"run --algo slip_in_{method}:Evolution --env ipd {TINY}", code=1).stderr
