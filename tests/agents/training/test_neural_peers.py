"""Training against neural learners, whose compiled twins play and learn as the plain ones do."""

import numpy as np
import pytest
from helpers import TINY, neural_peer
from PIL import Image

from marl_nonstationary_envs import Chain, evaluate, make_task
from meta_agents import configure, train
from meta_agents.policies.table import TablePolicy
from meta_agents.rules.registry import quick_copy

SETTINGS = {"env": TINY | {"population": "neural"}, "train.chains": 4}


@pytest.mark.parametrize("game", ["ipd", "coin_game"])
@pytest.mark.parametrize("label", ["mlp_adam", "lstm_adam", "lstm_actor_critic", "lstm_ppo"])
@pytest.mark.parametrize("by_steps", [False, True])
def test_a_twin_has_the_plain_learners_batches_and_updates(game, label, by_steps):
    task = make_task(game, population="neural", horizon=8, chain_length=2)
    peer, logits = neural_peer(task, label), np.zeros(task.game.persona_shape)
    plain, quick = (Chain(task, np.random.default_rng(0), [x]) for x in (peer, quick_copy(peer)))
    for seed in range(3):
        first, second = (
            TablePolicy().actor(logits, 8, 16, np.random.default_rng(seed)) for _ in range(2)
        )
        np.testing.assert_equal(
            plain.play(first), quick.play(second.__call__ if by_steps else second)
        )
    moves = [chain.peers[0].parameters - peer.parameters for chain in (plain, quick)]
    assert np.linalg.norm(moves[0] - moves[1]) < 0.02 * np.linalg.norm(moves[0])


@pytest.mark.parametrize(
    "algo", ["meta_mapg", "meta_mapg_om", "lola_dice", "m_fos", "shaper", "advantage_alignment"]
)
def test_a_method_trains_against_them(algo):
    agent = train(algo, "ipd", preset="smoke", settings=SETTINGS)
    result = evaluate(agent, "ipd", "val", population="neural", **TINY)
    assert np.isfinite(result.auc)
    assert result.overlap == {"val": 40}


@pytest.mark.parametrize(("algo", "extra"), [("tutor", {}), ("m_fos", {"m_fos.reads_table": True})])
def test_a_method_that_needs_tables_is_refused(algo, extra):
    with pytest.raises(ValueError, match="needs peers that are tables"):
        configure(algo, "ipd", settings=SETTINGS | extra)


@pytest.mark.parametrize("learner", ["mlp_ppo", "lstm_adam"])
def test_watch_shows_one(cli, learner):
    flags = "--population neural --set env.horizon=2 --set env.chain_length=1"
    assert learner in cli(f"watch tit_for_tat --learner {learner} {flags}").stdout
    with Image.open("watch.gif") as animation:
        assert animation.n_frames > 1
