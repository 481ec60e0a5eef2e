import subprocess
import sys

import numpy as np
import pytest

from marl_nonstationary_envs import SCRIPTS, Population, evaluate, exact_values

COOPERATOR, DEFECTOR = [[1, 0]] * 5, [[0, 1]] * 5
FIXED = {"peer_rule": "frozen", "chain_length": 1, "chains_per_persona": 1}


@pytest.mark.parametrize(
    ("script", "against_cooperator", "against_defector"),
    [
        ("always_cooperate", [0.5, 0.5], [-1.5, -1.5]),
        ("Always-Defect", [1.5, 1.5], [-0.5, -0.5]),
        ("tit_for_tat", [0.5, 0.5], [-0.51, -0.51]),
        ("late_defector", [0.51, 0.91], [-0.5, -0.5]),
    ],
)
def test_known_scores_over_a_hundred_steps(script, against_cooperator, against_defector):
    population = Population([COOPERATOR, DEFECTOR], ["kind", "mean"])
    result = evaluate(script, "ipd", population=population, horizon=100, **FIXED)
    np.testing.assert_allclose(result.by_type["kind"].curve, against_cooperator)
    np.testing.assert_allclose(result.by_type["mean"].curve, against_defector)


def test_the_extortioner_takes_three_times_its_peers_gain():
    result = evaluate("extortioner", "ipd", population=[[[0.7, 0.3]] * 5], horizon=3000, **FIXED)
    assert result.auc + 0.5 == pytest.approx(3 * (result.peer_curve[1] + 0.5), abs=0.02)


def test_the_rps_scripts_against_a_rock_heavy_player():
    heavy = [[0.7, 0.15, 0.15]] * 10
    paper = exact_values("rps", [[[0, 1, 0]] * 10, heavy]).reward_per_step[0]
    for script, curve in (("uniform", [0, 0]), ("beat_most_common", [0, paper])):
        result = evaluate(script, "rps", population=[heavy], **FIXED)
        np.testing.assert_allclose(result.curve, curve, atol=0.03)


def test_a_script_of_another_game_is_refused():
    with pytest.raises(ValueError, match=f"Choose from: {SCRIPTS['rps'][0]}"):
        evaluate("tit_for_tat", "rps")


def test_the_runner_scores_and_sweeps_scripts_with_no_torch(tmp_path):
    (tmp_path / "torch.py").write_text("raise ImportError('no torch here')")
    study = 'algos = ["tit_for_tat", "uniform"]\nenvs = ["ipd", "rps"]\npreset = "smoke"'
    (tmp_path / "study.toml").write_text(study)
    for command in ("eval late-defector --workers 2 --set env.horizon=2", "sweep study.toml"):
        arguments = [sys.executable, "-m", "meta_bench", *command.split()]
        done = subprocess.run(arguments, cwd=tmp_path, capture_output=True, text=True)
        assert done.returncode == 0, done.stderr
    cells = {path.parts[-4:-2] for path in tmp_path.rglob("results.json")}
    assert cells == {("ipd", "tit_for_tat"), ("rps", "uniform")}
