import numpy as np
import pytest

from marl_nonstationary_envs.peers.returns import discounted_sums, linear_baseline
from marl_nonstationary_envs.white_box import influence_weights


def test_discounted_sums_known_answer():
    sums = discounted_sums(np.array([[1.0], [2.0], [4.0]]), 0.5)
    assert sums[:, 0].tolist() == [1 + 2 / 2 + 4 / 4, 2 + 4 / 2, 4]


@pytest.mark.parametrize("horizon", [1, 31, 32, 33, 64, 150])
@pytest.mark.parametrize("discount", [0.0, 0.9, 1.0])
def test_discounted_sums_match_a_plain_loop(horizon, discount):
    values = np.random.default_rng(0).normal(size=(horizon, 3))
    expected = values.copy()
    for t in reversed(range(horizon - 1)):
        expected[t] += discount * expected[t + 1]
    np.testing.assert_allclose(discounted_sums(values, discount), expected, atol=1e-12)


@pytest.mark.parametrize(("horizon", "episodes"), [(150, 64), (3, 2), (1, 1), (2000, 4)])
@pytest.mark.parametrize("discrete", [True, False])
def test_baseline_is_the_ridge_fit_on_the_stated_features(horizon, episodes, discrete):
    rng = np.random.default_rng(1)
    states = rng.choice([1, 2, 4], size=(horizon, episodes))
    states[0] = 0
    vectors = np.eye(5)[states] if discrete else rng.normal(size=(horizon, episodes, 5))
    returns = rng.normal(size=states.shape) + states + np.arange(horizon)[:, None] / 50
    rows = np.array(
        [
            [*o, *o**2, t / 100, (t / 100) ** 2, (t / 100) ** 3, 1]
            for t in range(horizon)
            for o in vectors[t]
        ]
    )
    padded = np.vstack([rows, np.sqrt(1e-5) * np.eye(14)])
    fit = np.linalg.lstsq(padded, np.append(returns, np.zeros(14)), rcond=None)[0]
    baseline = linear_baseline(states if discrete else vectors, returns)
    np.testing.assert_allclose(baseline.ravel(), rows @ fit, atol=1e-5)


@pytest.mark.parametrize("trace", [1.0, 0.6, 0.0])
def test_influence_weights_follow_their_formula(trace):
    weights, slopes = np.random.default_rng(2).normal(size=(2, 6, 3))
    expected = [
        sum(trace ** abs(t - u) * weights[max(t, u)] * slopes[u] for u in range(6))
        for t in range(6)
    ]
    np.testing.assert_allclose(influence_weights(weights, slopes, trace), expected, atol=1e-12)
