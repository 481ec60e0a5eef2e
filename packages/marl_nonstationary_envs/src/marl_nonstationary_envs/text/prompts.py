"""What a text agent knows when it is to choose, and the default prompt that states it."""

from typing import NamedTuple


class Situation(NamedTuple):
    """One decision.

    Attributes:
        rules: The game's rules, with the payoffs of a matrix game.
        actions: The word for each action.
        history: A sentence for each of the episode's last rounds, oldest first.
        state: The present state and its payoffs, in a game that is no matrix game.
        step, horizon: The round, from 0, and how many an episode has.
        scores: The agent's reward per step in each earlier batch of the chain.
    """

    rules: str
    actions: tuple[str, ...]
    history: tuple[str, ...]
    state: str
    step: int
    horizon: int
    scores: tuple[float, ...]


def default_prompt(situation: Situation) -> str:
    """The rules, the last rounds and the question. With no clock, prompts often repeat."""
    *first, last = situation.actions
    past = ["The last rounds, oldest first:", *situation.history] if situation.history else []
    lines = [
        situation.rules,
        "The others may learn from how you play. Earn as much as you can in the long run.",
        *(past if situation.step else ["This is the first round."]),
        situation.state,
        f"What do you choose now? Answer with {', '.join(first)} or {last}, and nothing else.",
    ]
    return "\n".join(filter(None, lines))
