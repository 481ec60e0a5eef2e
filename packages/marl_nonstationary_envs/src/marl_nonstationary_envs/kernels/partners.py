"""The compiled twins of the sparring partners' `move`. Each works through the episodes in turn."""

import math
from typing import Any

import numpy as np

from marl_nonstationary_envs.kernels.compiling import helper, index, inlined


@helper
def _drawn(chances: np.ndarray, draw: float) -> int:
    action, edge = 0, 0.0
    for cut in range(len(chances) - 1):
        edge += chances[cut]
        action += edge <= draw
    return action


@helper
def _best(values: np.ndarray) -> int:
    best, top = 0, values[0]
    for place in range(1, len(values)):
        if values[index(place)] > top:
            best, top = place, values[index(place)]
    return best


@helper
def _noisy(action: int, noise: float, draw: float, n_actions: int) -> int:
    return int(draw / noise * n_actions) if draw < noise else action


@inlined
def _machine(play: Any, t: int, seen: np.ndarray, actions: np.ndarray) -> None:
    (chances, successors), states = play.traits, play.states
    for k in range(len(seen)):
        if t > 0:
            states[k] = successors[states[k], seen[k] - 1]
        actions[k] = _drawn(chances[states[k]], play.draws[t, k])


@helper
def _replay_q(play: Any, t: int, seen: np.ndarray, actions: np.ndarray) -> None:
    values, buffer = play.values, play.buffer
    if t > 0:
        place = play.stored[0] % len(buffer)
        for k in range(len(seen)):
            buffer[place, 0], buffer[place, 1] = play.before[k], seen[k]
            place = place + 1 if place + 1 < len(buffer) else 0
        play.stored[0] += len(seen)
        _learn_from_replay(play, play.picks[t])
    noise = max(play.traits.final_noise, 1 - play.stored[0] / play.exploring_steps)
    for k in range(len(seen)):
        play.before[k] = seen[k]
        actions[k] = _noisy(_best(values[seen[k]]), noise, play.draws[t, k], values.shape[1])


@helper
def _learn_from_replay(play: Any, picks: np.ndarray) -> None:
    values, totals, visits = play.values, play.sums[0], play.sums[1]
    (n_states, n_actions), filled = values.shape, min(play.stored[0], len(play.buffer))
    for pick in picks:
        place = int(pick * filled)
        before, after = play.buffer[place, 0], play.buffer[place, 1]
        action = (after - 1) // n_actions
        ahead = values[after, _best(values[after])]
        target = play.rewards[after - 1] + play.traits.discount * ahead
        totals[before, action] += target - values[before, action]
        visits[before, action] += 1
    for state in range(n_states):
        for action in range(n_actions):
            if visits[state, action]:
                values[state, action] += (
                    play.traits.lr * totals[state, action] / visits[state, action]
                )
                totals[state, action] = visits[state, action] = 0


@helper
def _actor_critic(play: Any, t: int, seen: np.ndarray, actions: np.ndarray) -> None:
    if t > 0:
        _learn_from_step(play, seen)
    for k in range(len(seen)):
        play.before[k] = seen[k]
        actions[k] = _drawn(play.chances[seen[k]], play.draws[t, k])


@helper
def _learn_from_step(play: Any, after: np.ndarray) -> None:
    traits, chances, values = play.traits, play.chances, play.values
    (n_states, n_actions), totals, visits = chances.shape, play.sums[0], play.sums[1, :, 0]
    for k in range(len(after)):
        state, joint = play.before[k], after[k] - 1
        error = play.rewards[joint] + traits.discount * values[after[k]] - values[state]
        totals[state, joint // n_actions] += error
        visits[state] += 1
    square = 0.0
    for state in range(n_states):
        by_state = 0.0
        for action in range(n_actions):
            by_state += totals[state, action]
        values[state] += traits.critic_lr * by_state / max(visits[state], 1)
        for action in range(n_actions):  # From here on, `totals` holds the gradient.
            gradient = (totals[state, action] - chances[state, action] * by_state) / len(after)
            totals[state, action] = gradient
            square += gradient * gradient
    play.square[0] += (1 - traits.square_decay) * (square - play.square[0])
    step = traits.lr / math.sqrt(play.square[0] + traits.floor)
    for state in range(n_states):
        if visits[state]:
            weight = visits[state] = 0.0
            for action in range(n_actions):
                chances[state, action] *= math.exp(step * totals[state, action])
                weight += chances[state, action]
            for action in range(n_actions):
                chances[state, action] /= weight
                totals[state, action] = 0


@helper
def _predictor(play: Any, t: int, seen: np.ndarray, actions: np.ndarray) -> None:
    traits = play.traits
    for k in range(len(seen)):
        scores, draw = play.scores[k], play.draws[t, k]
        if t > 0:
            other, counts = (seen[k] - 1) % 3, play.counts[k, play.contexts[k]]
            for shift in range(len(scores)):
                earned = play.rewards[(play.predictions[k] + 1 + shift) % 3, other]
                scores[shift] = traits.shift_decay * scores[shift] + earned
            for move in range(3):
                counts[move] *= traits.decay
            counts[other] += 1
            longer = play.contexts[k] * traits.symbols + (seen[k] - 1) % traits.symbols
            play.contexts[k] = longer % traits.contexts
        counts = play.counts[k, play.contexts[k]]
        play.predictions[k] = prediction = _best(counts)
        chosen = _noisy((prediction + 1 + _best(scores)) % 3, traits.noise, draw, 3)
        actions[k] = chosen if counts[prediction] else int(3 * draw)


@inlined
def _pricing_q(play: Any, t: int, seen: np.ndarray, actions: np.ndarray) -> None:
    values, greedy, n_actions = play.values, play.greedy, play.values.shape[1]
    for k in range(len(seen) if t > 0 else 0):
        state, after = play.states[k], seen[k]
        action = (after - 1) // n_actions
        target = play.rewards[after - 1] + play.discount * values[after, greedy[after]]
        values[state, action] = (1 - play.lr) * values[state, action] + play.lr * target
        best = _best(values[state])
        play.steady[0] = play.steady[0] + 1 if best == greedy[state] else 0
        greedy[state], play.states[k] = best, after
    for k in range(len(seen)):
        preferred = greedy[play.states[k]]
        actions[k] = _noisy(preferred, play.exploration[t], play.draws[t, k], n_actions)


TWINS = {
    "MachinePlay": _machine,
    "ReplayPlay": _replay_q,
    "ActorCriticPlay": _actor_critic,
    "PredictorPlay": _predictor,
    "QPlay": _pricing_q,
}
"""By the name of the partner's `Play`."""
