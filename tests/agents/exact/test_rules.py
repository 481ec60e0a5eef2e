"""Each exact rule against its equation, with finite differences in place of autograd."""

import numpy as np
import pytest
import torch

from marl_nonstationary_envs import make_task
from meta_agents.exact import Values
from meta_agents.exact.m_maml import mean_value
from meta_agents.exact.play import Player, play, random_tables
from meta_agents.exact.rules import RULES

VALUES = Values.of(make_task("ipd"))
PAIRS = 200
TABLES = random_tables(VALUES, PAIRS, np.random.default_rng(0))


def slopes(function, point, size=1e-4):
    """Central differences of a function of ten logits (pairs, 10), on a new last axis."""
    nudges = size * torch.eye(point.shape[-1], dtype=point.dtype)
    return torch.stack([function(point + x) - function(point - x) for x in nudges], -1) / (2 * size)


def both_values(logits):
    return torch.stack(VALUES(logits[:, :5, None], logits[:, 5:, None]), dim=1)


def terms(lr):
    """ξ, ξ₀ and χ of SOS, each (pairs, 10), from the gradients and Hessians of both values."""
    point = torch.cat(list(TABLES), dim=1)[..., 0]
    first = slopes(both_values, point)
    second = slopes(lambda x: slopes(both_values, x), point)
    plain, ahead, shaping = [], [], []
    for i, (mine, theirs) in enumerate([(slice(5), slice(5, 10)), (slice(5, 10), slice(5))]):
        plain.append(first[:, i, mine])
        answer = second[:, i, mine, theirs] @ first[:, 1 - i, theirs, None]
        ahead.append(plain[-1] + lr * answer[..., 0])
        shaping.append(lr * (second[:, 1 - i, mine, theirs] @ first[:, i, theirs, None])[..., 0])
    return [torch.cat(x, dim=1) for x in (plain, ahead, shaping)]


def step_of(name, lr):
    return Player(name, RULES[name]).step(*TABLES, VALUES, lr)[..., 0]


def test_naive_learning_and_lola():
    plain, _, shaping = (x[:, :5] for x in terms(25))
    torch.testing.assert_close(step_of("naive", 25), 25 * plain, atol=1e-6, rtol=0)
    torch.testing.assert_close(step_of("lola", 25), 25 * (plain + shaping), atol=1e-5, rtol=0)


def test_sos_in_each_of_its_three_cases():
    cases = set()
    for lr in (0.3, 25, 400):
        expected = []
        for plain, ahead, shaping in zip(*terms(lr), strict=True):
            limits = {"whole": 1.0}
            if shaping @ ahead < 0:
                limits["aligned"] = -0.5 * (ahead @ ahead) / (shaping @ ahead)
            if (lr * plain).norm() < 0.1:
                limits["near a fixed point"] = (lr * plain).norm() ** 2
            cases.add(case := min(limits, key=limits.get))
            expected.append(lr * (ahead + limits[case] * shaping)[:5])
        torch.testing.assert_close(step_of("sos", lr), torch.stack(expected), atol=1e-3, rtol=1e-4)
    assert len(cases) == 3


def test_m_mamls_objective_is_the_mean_of_play_and_its_gradient_passes_through_both_learners():
    def played(start):
        players = [Player("naive", RULES["naive"])] * 2
        draws = torch.stack([start[..., None], TABLES[1]])
        return torch.stack(list(play(*players, VALUES, 5.0, 4, draws)))[:, 0].mean(dim=0)

    start, other = (x.clone().requires_grad_() for x in TABLES)
    objective = mean_value(start, torch.tensor(5.0), other, VALUES, 5.0, 4)
    (gradient,) = torch.autograd.grad(objective.sum(), start)
    assert objective.tolist() == pytest.approx(played(TABLES[0, ..., 0]).tolist())
    np.testing.assert_allclose(gradient[..., 0], slopes(played, TABLES[0, ..., 0]), atol=1e-7)
