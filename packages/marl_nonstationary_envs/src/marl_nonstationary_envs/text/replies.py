"""Puts prompts to the user's `ask`, and reads each reply as the probabilities of the actions."""

import re
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from marl_nonstationary_envs._support.checks import real_number, shown
from marl_nonstationary_envs.games.words import GameWords

Ask = Callable[[list[str]], Sequence[Any]]
Choice = np.ndarray | None
"""The probability of each action, or None for a reply that names none."""

_DENIAL = r"((?:\b(?:not|never|cannot)|n['’]t)(?:[\s*`'\"]+\w+){0,3}?[\s*`'\"]+)?"
"""A negation, and up to three further words of the same clause."""
_THOUGHTS = re.compile(r"<think>.*?(?:</think>|$)", re.DOTALL)
_FEWEST_TO_JUDGE = 500
_MOST_KNOWN = 100_000


def named_action(reply: str, words: GameWords) -> int | None:
    """The one action that a reply names, or else the one that its last line names.

    Letter case does not matter. A word soon after "not" or "never" does not count, and nor does one
    between <think> and </think>.
    """
    text = _THOUGHTS.sub("", reply).strip().casefold()
    spellings = _spellings(words)
    if (bare := text.strip(" .!*`'\"")) in spellings:
        return spellings[bare]
    longest_first = sorted((word.casefold() for word in words.actions), key=len, reverse=True)
    pattern = rf"{_DENIAL}(?<!\w)({'|'.join(map(re.escape, longest_first))})(?!\w)"
    for part in (text, text.rpartition("\n")[2]):
        named = {spellings[word] for denied, word in re.findall(pattern, part) if not denied}
        if len(named) == 1:
            return named.pop()
    return None


def _spellings(words: GameWords) -> dict[str, int]:
    listed = (pair for each in (words.names, words.actions) for pair in enumerate(each))
    return {word.casefold(): action for action, word in listed}


def choice_of(reply: Any, words: GameWords) -> Choice:
    """Read a text, or a mapping from action words to probabilities, which need not sum to 1."""
    chances = np.zeros(len(words.actions))
    if isinstance(reply, Mapping):
        for word, chance in reply.items():
            if (action := named_action(str(word), words)) is not None:
                chances[action] += real_number(chance, f"The probability of {shown(word)}", 0)
    elif isinstance(reply, str):
        if (action := named_action(reply, words)) is not None:
            chances[action] = 1
    elif reply is not None:
        raise ValueError(
            "Each reply must be a text, or a mapping from action words to probabilities, not "
            f"{shown(reply)}."
        )
    return chances / chances.sum() if chances.any() else None


def too_many_unparsed(share: float, limit: float, example: str = "") -> ValueError:
    return ValueError(
        f"{share:.0%} of the replies named no single action, and the limit is {limit:.0%}."
        f"{example} Change the prompt, return probabilities, or raise max_unparsed."
    )


class Replies:
    """Asks as little as is sound. A text is one sample, but probabilities serve every equal prompt.

    Args:
        limit: The largest share of replies that may name no action.
    """

    def __init__(self, ask: Ask, words: GameWords, limit: float) -> None:
        self._ask, self._words, self._limit = ask, words, limit
        self._known: dict[str, Choice] = {}
        self._gives_text = False
        self._decisions = self._unparsed = 0
        self._example = ""

    def choices(self, prompts: Sequence[str]) -> list[Choice]:
        """The choice for each prompt, from one call at most. The first text makes it two."""
        if len(self._known) > _MOST_KNOWN:
            self._known.clear()
        found: dict[int, Choice] = {}
        while due := [i for i, x in enumerate(prompts) if i not in found and x not in self._known]:
            if not self._gives_text:
                due = sorted({prompts[i]: i for i in reversed(due)}.values())
            for index, reply in zip(due, self._replies([prompts[i] for i in due]), strict=True):
                found[index] = self._read(prompts[index], reply)
        choices = [found[i] if i in found else self._known[x] for i, x in enumerate(prompts)]
        self._decisions += len(choices)
        self._unparsed += sum(choice is None for choice in choices)
        if self._unparsed > self._limit * max(self._decisions, _FEWEST_TO_JUDGE):
            raise too_many_unparsed(self._unparsed / self._decisions, self._limit, self._example)
        return choices

    def _replies(self, prompts: list[str]) -> Sequence[Any]:
        replies = self._ask(list(prompts))
        is_list = np.iterable(replies) and not isinstance(replies, str | Mapping)
        if not is_list or len(replies := list(replies)) != len(prompts):
            raise ValueError(
                f"ask must return a list with a reply to each of its {len(prompts)} prompts, not "
                f"{shown(replies)}."
            )
        return replies

    def _read(self, prompt: str, reply: Any) -> Choice:
        if (choice := choice_of(reply, self._words)) is None:
            self._example = f" One was {shown(reply)}."
        if isinstance(reply, Mapping):
            self._known[prompt] = choice
        else:
            self._gives_text = True
        return choice
