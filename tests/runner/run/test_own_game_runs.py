"""Training, resuming, sweeps, reports and personas on a user's game."""

import json
from pathlib import Path

import numpy as np
import pytest
import torch
from gymnasium import spaces
from helpers import RecordedChain, estimate, relative_error, results_of
from own_games import Awkward, Guess

from marl_nonstationary_envs import evaluate, make_task
from meta_agents import ALGORITHMS, configure, load_agent, train
from meta_agents.configuration.settings import PolicySettings
from meta_agents.policies.factory import make_policy
from meta_agents.policies.layout import Layout
from meta_agents.policies.module import ModulePolicy
from meta_agents.policies.networks import LstmNetwork
from meta_bench.run.folder import RunFolder

TINY = (
    "--preset smoke --workers 1 --set train.chains=2 --set env.horizon=5 --set env.chain_length=1"
)
RUN = f"run --algo meta_mapg --env own_games:Awkward {TINY}"


@pytest.mark.parametrize(
    "algo", [name for name in ALGORITHMS if name not in ("m_fos", "tutor", "diplomat")]
)
@pytest.mark.parametrize("game", ["Awkward", "Guess"])
def test_every_algorithm_runs(cli, algo, game, recwarn):
    cli(f"run --algo {algo} --env own_games:{game} {TINY} --out run")
    results = results_of("run")
    assert np.isfinite(results["test"]["auc"])
    assert results["train"]["skipped_steps"] == 0
    assert "ppo" in algo or not [w for w in recwarn if "mask forbids" in str(w.message)]


@pytest.mark.parametrize("game", [Awkward, Guess])
def test_the_compiled_lstm_matches_torch_with_masks_padding_and_mixed_spaces(game):
    task = make_task(game, episodes_per_update=8, horizon=5, chain_length=2, peer_lr=0.3)
    settings = PolicySettings(hidden=4, input_gain=1.0)
    fast, start = make_policy(task, settings, np.random.default_rng(0))
    layout = Layout.of(task, settings)
    plain = ModulePolicy(LstmNetwork(*layout.sizes, 4).to(torch.float64), layout)
    first, second = (
        estimate("meta_mapg", policy, start, 0.01, RecordedChain(task, np.random.default_rng(1)))
        for policy in (fast, plain)
    )
    assert relative_error(first["policy"], second["policy"]) < 0.02


def test_meta_mapg_learns_a_users_game_from_a_lambda_on_two_workers(tmp_path):
    def factory():
        return Guess()

    env = {"horizon": 5, "chain_length": 1, "episodes_per_update": 16}
    plan = {"settings": {"env": env, "train.chains": 150}, "save_to": tmp_path / "a.npz"}
    agent = train("meta_mapg", factory, workers=2, **plan)
    with pytest.raises(ValueError, match="again as env="):
        load_agent(tmp_path / "a.npz")
    scores = [
        evaluate(a, factory, **env).auc for a in (agent, load_agent(plan["save_to"], env=factory))
    ]
    assert scores[0] == scores[1] > -1.8  # An untrained agent has about -3.


class Unbounded(Guess):
    def action_space(self, seat=0):
        return spaces.Box(0, np.inf, (1,)) if seat == 0 else super().action_space(seat)


@pytest.mark.parametrize("algo", ["meta_mapg", "ppo"])
def test_actions_need_no_bounds(algo):
    agent = train(algo, Unbounded, preset="smoke", settings={"train.chains": 1, "env.horizon": 3})
    assert np.isfinite(agent.act(np.zeros((2, 1), np.float32), 0)).all()


def test_the_step_size_is_recorded_and_a_run_resumes_and_is_scored_again(cli):
    command = f"{RUN} --set env.game_kwargs.scale=2 --out run"
    cli(command)
    first = results_of("run")
    env = first["config"]["env"]
    assert (env["game_kwargs"], env["n_players"]) == ({"scale": 2}, 3)
    assert 0 < env["peer_lr"] != 1
    for again in ("run --resume --out run --workers 1", f"{command} --resume"):
        Path("run/results.json").unlink()
        cli(again)
        assert results_of("run")["test"] == first["test"]
    assert json.loads(cli("eval run --json --workers 1").stdout) == first["test"]
    doubled = json.loads(cli("eval run --json --workers 1 --set env.game_kwargs.scale=4").stdout)
    assert doubled["auc"] == pytest.approx(2 * first["test"]["auc"], rel=0.05)
    assert (
        "game_kwargs.scale"
        in cli("run --resume --out run --set env.game_kwargs.scale=3", code=1).stderr
    )


def test_a_sweep_and_its_report(cli):
    Path("study.toml").write_text(
        'algos = ["meta_pg"]\nenvs = ["own_games:Awkward"]\npreset = "smoke"\n'
        "[settings]\nenv.horizon = 5\n[grid]\nenv.game_kwargs.scale = [1, 2]\n"
    )
    cli("sweep study.toml --out out")
    assert "game_kwargs={'scale': 2}" in cli("report out").stdout


@pytest.mark.parametrize("env", ["own_games:Awkward", "ipd"])
def test_personas_are_trained_saved_and_kept_with_a_run(cli, env):
    command = f"personas --env {env} --runs 3 --updates 12 --workers 1 --set env.horizon=5"
    result = cli(f"{command} --out mine.npz")
    before, after = map(float, result.stdout.split(".\n")[0].split(" from ")[1].split(" to "))
    assert after > before + 0.5 if ":" in env else after < before  # In IPD they learn to defect.
    assert "12/12" in result.stderr
    population = make_task(env, population="mine.npz", peer_lr=1).personas
    assert [len(population.indices(split)) for split in ("train", "val", "test")] == [10] * 3
    assert "new .npz" in cli(f"{command} --out mine.npz", code=1).stderr
    cli(f"run --algo reinforce --env {env} {TINY} --population mine.npz --out run")
    Path("mine.npz").unlink()
    assert (
        json.loads(cli("eval run --json --workers 1").stdout)["population"]["hash"]
        == population.hash
    )
    cli("report run")
    assert Path("report/personas.png").exists()


@pytest.mark.filterwarnings("ignore:An action that its mask")
@pytest.mark.parametrize(
    ("game", "algo"),
    [
        ("pettingzoo.classic.tictactoe_v3:env", "meta_mapg"),
        ("classic/connect_four-v3", "ppo"),
        ("classic/leduc_holdem-v4", "shaper"),
        ("toy_games:Countdown", "lola_dice"),
    ],
)
@pytest.mark.plots_runs
def test_a_turn_taking_game_is_trained_scored_watched_and_reported(cli, game, algo):
    cli(f"run --algo {algo} --env {game} {TINY} --set env.peer_lr=0.1 --out run")
    assert json.loads(cli("eval run --json --workers 1").stdout) == results_of("run")["test"]
    cli("watch run")
    assert game in cli("report run --plots personas").stdout


def test_a_stored_run_still_knows_that_its_horizon_was_a_guess(cli):
    for given, guessed in (({}, True), ({"env.horizon": 5}, False)):
        (folder := RunFolder(Path(str(guessed)))).path.mkdir()
        folder.claim(configure("reinforce", "toy_games:Toy", settings=given), resume=False)
        assert folder.config().task.horizon_is_guess == guessed
