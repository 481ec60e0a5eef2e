import numpy as np
import pytest

from marl_nonstationary_envs import Chain, evaluate
from meta_agents import Round, Trainer, Workers, configure, load_agent, train
from meta_agents.training.outer_step import pcgrad

PAPER_PARTS = {"gradient.critic": "lstm", "train.pcgrad": True}


def finished(config, workers=1):
    trainer = Trainer(config)
    with Workers(workers) as pool:
        list(trainer.rounds(pool))
        return trainer, trainer.test(pool)


def test_one_seed_gives_one_curve_for_any_number_of_workers():
    config = configure("meta_mapg", "ipd", preset="smoke", settings=PAPER_PARTS)
    runs = [finished(config, workers) for workers in (1, 2, 3)]
    for trainer, test in runs[1:]:
        assert test.curve.tolist() == runs[0][1].curve.tolist()
        np.testing.assert_equal(trainer.algorithm.state_dict(), runs[0][0].algorithm.state_dict())
    other = configure("meta_mapg", "ipd", seed=1, preset="smoke", settings=PAPER_PARTS)
    assert finished(other)[1].auc != runs[0][1].auc


def test_meta_mapg_learns_to_shape_and_meta_pg_does_not():
    settings = {
        "env": {"horizon": 30, "chain_length": 3, "episodes_per_update": 32},
        "train": {"chains": 600, "lr": 0.03},
    }
    aucs = {
        algo: finished(configure(algo, "ipd", settings=settings))[1].auc
        for algo in ("meta_mapg", "meta_pg")
    }
    assert aucs["meta_mapg"] > aucs["meta_pg"] + 1


def test_the_best_validation_agent_is_kept_and_test_personas_stay_unseen(monkeypatch):
    settings = {"train.validate_every": 4, "train.chains": 32, "train.lr": 0.5}
    config, met = configure("meta_mapg", "ipd", preset="smoke", settings=settings), set()
    build = Chain.__init__

    def spy(self, task, rng, peers):
        met.add(peers[0].parameters.tobytes())
        build(self, task, rng, peers)

    monkeypatch.setattr(Chain, "__init__", spy)
    trainer = Trainer(config)
    with Workers() as pool:
        scores = [record["val_auc"] for record in trainer.rounds(pool)]
    again = evaluate(trainer.best_agent(), config.task, "val", chains_per_persona=1)
    assert again.auc == max(scores) != scores[-1]
    population = config.task.personas
    for split, expected in (("val", True), ("test", False)):
        peers = map(config.task.peer, population.personas[population.indices(split)])
        assert {peer.parameters.tobytes() in met for peer in peers} == {expected}


@pytest.mark.parametrize("algo", ["meta_mapg", "reinforce", "ppo"])
@pytest.mark.parametrize(("episodes", "played"), [(2, 2), (100, 8)])
def test_only_training_plays_smaller_batches(algo, episodes, played, monkeypatch):
    settings = {"train.episodes": episodes, "train.chains": 1, "env.horizon": 4}
    sizes, finish = set(), Chain._finish_batch

    def spy(self, batch):
        sizes.add((self.task.split, batch[0].rewards.shape[1]))
        return finish(self, batch)

    monkeypatch.setattr(Chain, "_finish_batch", spy)
    finished(configure(algo, "ipd", preset="smoke", settings=settings))
    assert sizes == {("train", played), ("val", 8), ("test", 8)}


def test_persona_types_take_turns():
    chains = Round(configure("meta_pg", "ipd").task, 0, range(4, 8), 0.0).chains()
    cooperates = [np.exp(chain.peers[0].parameters[0, 0]) > 0.5 for chain, _ in chains]
    assert cooperates == [True, False, True, False]


@pytest.mark.parametrize("kind", ["lstm", "mlp", "tabular"])
def test_a_saved_agent_scores_as_it_did(kind, tmp_path):
    path, task = tmp_path / "agent.npz", configure("meta_mapg", "ipd", preset="smoke").task
    agent = train("meta_mapg", "ipd", preset="smoke", settings={"policy.kind": kind}, save_to=path)
    assert len(set(agent.lrs)) == task.chain_length, "each step size is learned"
    first, second = (evaluate(a, task, chains_per_persona=1) for a in (agent, load_agent(path)))
    assert first.curve.tolist() == second.curve.tolist()


def test_pcgrad_removes_only_conflicts():
    rng = np.random.default_rng(0)
    np.testing.assert_allclose(pcgrad(np.array([[1.0, 0], [-1, 1]]), rng), [[0.5, 0.5], [0, 1]])
    agreeing = np.array([[1.0, 0], [1, 1], [0, 0]])
    np.testing.assert_array_equal(pcgrad(agreeing, rng), agreeing)


@pytest.mark.parametrize(("game", "settings"), [("rps", {}), ("ipd", {"one_hot": True})])
def test_an_agent_is_refused_in_a_game_with_other_observations(game, settings):
    with pytest.raises(ValueError, match=r"expects observations in Discrete\(5\)"):
        evaluate(Trainer(configure("meta_pg", "ipd")).best_agent(), game, **settings)
