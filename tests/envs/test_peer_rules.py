import numpy as np
import pytest
import torch
from helpers import relative_error, softmax

from marl_nonstationary_envs import Chain, Trajectory, evaluate, exact_values, make_task
from marl_nonstationary_envs.white_box import TabularPolicy, influence_weights

UNIFORM = np.full((5, 2), 0.5)


def chain_with(rule, **settings):
    task = make_task("ipd", peer_rule=rule, **settings)
    return Chain(task, np.random.default_rng(0), [task.peer(UNIFORM)])


@pytest.mark.parametrize(
    ("rule", "learns"), [("policy_gradient", 1), ("adam", 1), ("q_learning", 1), ("frozen", 0)]
)
def test_learners_come_to_exploit_a_cooperator(rule, learns):
    chain = chain_with(rule)
    while not chain.done:
        defection = chain.play(np.zeros_like)[1].actions.mean()
    assert defection > 0.9 if learns else defection == pytest.approx(0.5, abs=0.03)


def test_adam_peers_follow_torchs_adam():
    chain = chain_with("adam", peer_lr=0.3, horizon=10)
    logits = torch.tensor(chain.peers[0].parameters)
    optimiser = torch.optim.Adam([logits], lr=0.3, maximize=True)
    for _ in range(4):
        (peer,) = chain.peers
        logits.grad = torch.tensor(peer.policy_gradient(chain.play(lambda seen: seen % 2)[1]))
        optimiser.step()
        np.testing.assert_allclose(chain.peers[0].parameters, logits, atol=1e-9)


def test_q_learning_known_answer():
    peer = make_task("ipd", peer_rule="q_learning", peer_lr=0.5, discount=0.5).peer(UNIFORM)
    peer.parameters = np.zeros((5, 2))
    peer.parameters[3] = [8, 4]  # Q = logits / 4
    peer.learn(Trajectory(np.array([[0], [3]]), np.array([[1], [1]]), np.array([[1.5], [-0.5]])))
    expected = np.zeros((5, 2))
    expected[0, 1] = 0.5 * (1.5 + 0.5 * 2)
    expected[3] = [2, 1 + 0.5 * (-0.5 - 1)]
    np.testing.assert_allclose(peer.parameters / 4, expected)


class TurnsNastyOnce:
    updates = 0

    def update(self, peer, trajectory):
        self.updates += 1
        return np.tile([0.0, 50.0] if self.updates == 1 else [50.0, 0.0], (5, 1))


def test_every_peer_gets_its_own_copy_of_a_users_rule():
    rule = TurnsNastyOnce()
    result = evaluate(lambda seen: 0, "ipd", peer_rule=rule, chain_length=2, horizon=2)
    assert result.curve[1:].tolist() == [-1.5, 0.5]
    assert rule.updates == 0


@pytest.mark.parametrize("returned", [None, np.zeros(3), np.full((5, 2), np.nan)])
def test_a_rule_that_returns_nonsense_is_named(returned):
    class Broken:
        def update(self, peer, trajectory):
            return returned

    with pytest.raises(ValueError, match=r"Broken\.update"):
        chain_with(Broken()).play(np.zeros_like)


def test_an_outside_method_can_differentiate_a_peers_update_through_public_names():
    rng = np.random.default_rng(0)
    logits, direction, persona = rng.normal(size=(3, 5, 2))
    task = make_task("ipd", episodes_per_update=400_000, horizon=5)
    chain = Chain(task, rng, [task.peer(softmax(persona))])
    (peer,) = chain.peers
    own, theirs = chain.play(TabularPolicy().actor(logits, 5, 400_000, rng))
    weights = peer.weights(theirs)
    slopes = peer.score(theirs).along(direction, weights).slopes
    sampled = TabularPolicy().score(logits, own).gradient(influence_weights(weights, slopes))

    def exact(values):
        gradients = exact_values("ipd", softmax([values, persona]), horizon=5).gradients
        return np.vdot(gradients[1], direction)

    nudges = 1e-5 * np.eye(10).reshape(10, 5, 2)
    truth = np.reshape([(exact(logits + n) - exact(logits - n)) / 2e-5 for n in nudges], (5, 2))
    assert relative_error(sampled, truth) < 0.05
    peer.learn(theirs)
    np.testing.assert_array_equal(peer.parameters, chain.peers[0].parameters)
