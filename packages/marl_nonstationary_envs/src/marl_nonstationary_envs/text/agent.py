"""An agent that plays any finite game in words."""

import copy
import shutil
import tempfile
import weakref
from collections.abc import Callable, Sequence
from functools import cached_property, lru_cache
from pathlib import Path
from typing import Any, Self

import numpy as np

from marl_nonstationary_envs._support.checks import real_number, shown, whole_number
from marl_nonstationary_envs.agent import Seat
from marl_nonstationary_envs.text.prompts import Situation, default_prompt
from marl_nonstationary_envs.text.replies import Ask, Choice, Replies
from marl_nonstationary_envs.trajectory import Trajectory


class TextAgent:
    """States each decision as a prompt, and plays the action that the reply names.

    Where a reply names none, it plays at random, and `measures["unparsed"]` counts that.

    Args:
        ask: Takes a list of prompts, and returns a list of replies. A reply is a text, or a mapping
            from action words to probabilities. It must not learn from one call to the next.
        prompt: Makes the prompt from a `Situation`.
        history: How many of an episode's last rounds the situation holds.
        max_unparsed: A result is refused if more than this share of the replies name no action.
        chains_at_once: `evaluate` plays this many chains in step, with their prompts in one call.
    """

    def __init__(
        self,
        ask: Ask,
        prompt: Callable[[Situation], str] = default_prompt,
        history: int = 3,
        max_unparsed: float = 0.1,
        chains_at_once: int = 32,
    ) -> None:
        for name, function in (("ask", ask), ("prompt", prompt)):
            if not callable(function):
                raise ValueError(f"{name} must be a function, not {shown(function)}.")
        self.ask, self.prompt, self.history = ask, prompt, whole_number(history, "history", 0)
        self.max_unparsed = real_number(max_unparsed, "max_unparsed", 0, 1)
        self.chains_at_once = whole_number(chains_at_once, "chains_at_once", 1)
        self.reset(np.random.default_rng(0))

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        """A copy for another chain, which shares `ask` and so any model."""
        return copy.copy(self)

    def take_seat(self, seat: Seat) -> None:
        if seat.words is None or seat.observation_space.shape:
            raise ValueError(
                "A TextAgent needs a finite game whose states it sees by number, such as a matrix "
                "game, the Coin Game or a TableGame. Leave one_hot and planes out."
            )
        self.words, self._horizon, self._rules = seat.words, seat.horizon, seat.words.rules()

    def reset(self, rng: np.random.Generator) -> None:
        self._rng = rng
        self._replies: Replies | None = None
        self._pasts: list[tuple[Any, ...]] = []
        self._scores: tuple[float, ...] = ()
        self._unparsed = self._decisions = 0

    def act(self, observations: np.ndarray, step: int) -> np.ndarray:
        self._replies = self._replies or self.new_replies()
        return self.choose(self._replies.choices(self.prompts(observations, step)))

    def observe(self, rewards: np.ndarray, observations: np.ndarray) -> None:
        rounds = zip(
            self._seen, self._actions, rewards.tolist(), observations.tolist(), strict=True
        )
        pairs = zip(self._pasts, rounds, strict=True)
        self._pasts = [
            (*past, last)[-self.history :] if self.history else () for past, last in pairs
        ]

    def update(self, own: Trajectory, peers: Sequence[Trajectory]) -> None:
        self._scores += (float(own.rewards.mean()),)
        self._unparsed = self._decisions = 0

    def new_replies(self) -> Replies:
        return Replies(self.ask, self.words, self.max_unparsed)

    def prompts(self, observations: np.ndarray, step: int) -> list[str]:
        """The first half of `act`: a prompt for each episode."""
        self._seen = observations.tolist()
        if step == 0:
            self._pasts = [()] * len(observations)
        keys = list(zip(self._seen, self._pasts, strict=True))
        distinct = {key: self._prompt(*key, step) for key in dict.fromkeys(keys)}
        return [distinct[key] for key in keys]

    def choose(self, choices: Sequence[Choice]) -> np.ndarray:
        """The second half: draw an action from each choice."""
        self._decisions += len(choices)
        self._unparsed += sum(choice is None for choice in choices)
        uniform = np.full(len(self.words.actions), 1 / len(self.words.actions))
        ends = np.cumsum([uniform if choice is None else choice for choice in choices], axis=1)
        actions = (ends[:, :-1] <= self._rng.random((len(choices), 1))).sum(axis=1)
        self._actions = actions.tolist()
        return actions

    @property
    def unparsed(self) -> float:
        """The share of this batch's replies that named no action."""
        return self._unparsed / max(self._decisions, 1)

    @cached_property
    def scratch_folder(self) -> Path:
        """Where its unfinished evaluations are kept, for as long as it lives."""
        folder = tempfile.mkdtemp(prefix="text-agent-")
        weakref.finalize(self, shutil.rmtree, folder, ignore_errors=True)
        return Path(folder)

    def _prompt(self, observation: int, past: tuple[Any, ...], step: int) -> str:
        words, history = self.words, tuple(_round_in_words(self.words, *each) for each in past)
        told = self._rules, words.actions, history, words.state(observation)
        prompt = self.prompt(Situation(*told, step, self._horizon, self._scores))
        if not isinstance(prompt, str):
            raise ValueError(f"prompt must return a text, not {shown(prompt)}.")
        return prompt


@lru_cache(maxsize=4096)
def _round_in_words(words: Any, *played: Any) -> str:
    return words.round(*played)
