import numpy as np
import pytest
import torch
from helpers import relative_error, softmax

from benchmarks.calibrate_league import progress
from marl_nonstationary_envs import Chain, Trajectory, evaluate, exact_values, make_task
from marl_nonstationary_envs.populations.league import LEARNERS
from marl_nonstationary_envs.white_box import (
    TabularPolicy,
    influence_weights,
    policy_gradient_weights,
)
from meta_agents.gradients.reference import table_log_probs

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


# Two episodes of one step from the start: D earned 3 and C earned 1, so the advantages are ±1.
TWO_STEPS = Trajectory(np.array([[0, 0]]), np.array([[1, 0]]), np.array([[3.0, 1.0]]))


def gap_after(rule, lr, trajectory=TWO_STEPS, start=UNIFORM, **settings):
    """The log-odds of D in each state, after one update."""
    peer = make_task("ipd", peer_rule=rule, peer_lr=lr, **settings).peer(start)
    peer.learn(trajectory)
    return peer.parameters[:, 1] - peer.parameters[:, 0]


def test_actor_critic_known_answer():
    # ∇log π of the gap is 2(1 − p) for D and −2p for C. The bonus adds −0.01 log π to each weight.
    weights = np.array([1, -1]) / 1.001 - 0.01 * np.log([0.8, 0.2])
    wanted = np.log(4) + 25 * 0.02 * np.mean(weights * [0.4, -1.6])
    start = [[0.2, 0.8]] * 5
    assert gap_after("actor_critic", 0.02, start=start)[0] == pytest.approx(wanted, abs=1e-5)
    scaled = TWO_STEPS._replace(rewards=100 * TWO_STEPS.rewards)
    assert gap_after("actor_critic", 0.02, scaled, start)[0] == pytest.approx(wanted, abs=1e-3)


def test_natural_gradient_known_answer():
    for start in (UNIFORM, [[0.99, 0.01]] * 5):  # The step is the same however unlikely D is.
        before = np.log(start[0][1] / start[0][0])
        gaps = gap_after("natural_gradient", 0.6, start=start) - before
        np.testing.assert_allclose(gaps, [0.6 * (1 / 2 + 1 / 2), 0, 0, 0, 0], atol=1e-4)


@pytest.mark.parametrize("lr", [0.01, 0.3], ids=["unclipped", "clipped"])
def test_ppo_follows_the_clipped_objective_under_torchs_adam(lr):
    chain = chain_with("ppo", peer_lr=lr, horizon=10)
    logits = torch.tensor(chain.peers[0].parameters, requires_grad=True)
    optimiser = torch.optim.Adam([logits], lr=lr, maximize=True)
    for _ in range(3):
        seen = chain.play(lambda observations: observations % 2)[1]
        signal = torch.tensor(policy_gradient_weights(seen, 0.96) / 0.96 ** np.c_[:10])
        signal = (signal - signal.mean()) / (signal.std(correction=0) + 1e-3)
        old = table_log_probs(logits, seen).detach()
        for _ in range(4):
            ratios = (table_log_probs(logits, seen) - old).exp()
            optimiser.zero_grad()
            torch.minimum(ratios * signal, ratios.clip(0.8, 1.2) * signal).mean().backward()
            optimiser.step()
        np.testing.assert_allclose(chain.peers[0].parameters, logits.detach(), atol=1e-7)


def test_model_based_known_answer():
    # C pays 0 and leads to state 1, where C pays 0.2. D pays 0.1 and leads to state 4, with -0.1.
    states, actions = np.array([[0, 0], [1, 4]]), np.array([[0, 1], [0, 1]])
    seen = Trajectory(states, actions, np.array([[0, 0.1], [0.2, -0.1]]))
    best_1, best_4 = (0.2 + 0.05) / 2, 0.05  # The imagined step pays the mean, 0.05.
    cooperate = (0 + 0.05) / 2 + 0.5 * (0.75 * best_1 + 0.25 * best_4)
    defect = (0.1 + 0.05) / 2 + 0.5 * (0.25 * best_1 + 0.75 * best_4)
    chance = 0.6 * 0.5 + 0.4 * softmax(np.array([cooperate, defect]) / 0.05)[1]
    gaps = gap_after("model_based", 0.4, seen, discount=0.5)
    assert gaps[0] == pytest.approx(np.log(chance / (1 - chance)))
    assert gaps[2] == gaps[3] == 0


def rock_heavy(rng):
    return lambda seen: rng.choice(3, len(seen), p=[0.7, 0.15, 0.15])


@pytest.mark.parametrize("rule", ["actor_critic", "ppo", "natural_gradient", "model_based"])
@pytest.mark.parametrize(
    ("game", "settings", "opponent", "best"),
    [
        ("ipd", {}, lambda _: np.zeros_like, 1),
        ("ipd", {}, lambda _: np.ones_like, 1),
        ("rps", {}, rock_heavy, 1),
        ("matrix_game", {"payoffs": [[1.5, -0.5], [0.5, -1.5]]}, lambda _: np.ones_like, 0),
    ],
    ids=["always-cooperate", "always-defect", "rock-heavy", "the other action dominates"],
)
def test_a_hundred_updates_find_the_best_response(rule, game, settings, opponent, best):
    lr = np.prod(LEARNERS[rule].lrs) ** 0.5
    task = make_task(game, peer_rule=rule, peer_lr=lr, chain_length=100, horizon=30, **settings)
    chain = Chain(task, rng := np.random.default_rng(0))
    while not chain.done:
        share = (chain.play(opponent(rng))[1].actions == best).mean()
    assert share > 0.9


@pytest.mark.parametrize("rule", ["actor_critic", "ppo", "natural_gradient", "model_based"])
def test_a_step_range_runs_from_a_third_of_the_way_to_all_of_it(rule):
    slowest, fastest = (progress(rule, lr, personas=10) for lr in LEARNERS[rule].lrs)
    assert 0.3 < slowest < 0.6
    assert fastest > 0.9
