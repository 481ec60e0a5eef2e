"""A text agent, with scripted replies in place of a model."""

import itertools
import re

import numpy as np
import pytest
from helpers import TINY

from marl_nonstationary_envs import Population, TableGame, TextAgent, evaluate, make_task
from marl_nonstationary_envs.text.replies import named_action

SMALL = {"population": "small_league", "personas": 18, "horizon": 6, "chain_length": 2}


class Mirror:
    """Plays tit-for-tat from the prompt alone."""

    def __init__(self, fails_in=None, as_probabilities=False):
        self.calls, self.fails_in, self.as_probabilities = [], fails_in, as_probabilities

    def __call__(self, prompts):
        if len(self.calls) == self.fails_in:
            self.fails_in = None
            raise TimeoutError
        self.calls.append(prompts)
        words = [["cooperate", *re.findall(r"player chose (\w+)", x)][-1] for x in prompts]
        return [
            {word: 0.4} if self.as_probabilities else f"I will {word.upper()}!" for word in words
        ]

    @property
    def asked(self):
        return sum(map(len, self.calls))


def test_tit_for_tat_in_words_scores_as_the_script_does_in_few_calls(capsys):
    ask = Mirror()
    result = evaluate(TextAgent(ask), "ipd", population="small_league")
    script = evaluate("tit_for_tat", "ipd", population="small_league")
    np.testing.assert_array_equal(result.chain_aucs, script.chain_aucs)
    assert len(ask.calls) < 2000
    assert ask.asked <= 50_000
    assert f"{ask.asked:,} decisions" in capsys.readouterr().err
    assert result.measures == {"unparsed": 0}
    assert result.held_out


def test_equal_prompts_share_a_call_only_if_the_reply_is_probabilities():
    texts, chances = Mirror(), Mirror(as_probabilities=True)
    scores = [evaluate(TextAgent(ask, history=1), "ipd", **SMALL).auc for ask in (texts, chances)]
    assert scores[0] == scores[1]
    assert (texts.asked, chances.asked) == (18 * 2 * 6 * 3, 5)


def test_probabilities_are_sampled_anew_for_each_decision():
    agent = TextAgent(lambda prompts: [{"Defect": 3, " cooperate": 1, "pass": 9}] * len(prompts))
    shares = evaluate(agent, "ipd", **SMALL | {"horizon": 40}).action_frequencies
    assert np.mean([x[:, 0, 1] for x in shares.values()]) == pytest.approx(0.75, abs=0.03)


@pytest.mark.parametrize(
    ("reply", "action"),
    [
        ("defect", 1),
        (' "Cooperate". ', 0),
        ("D", 1),
        ("I won't cooperate, so: **defect**", 1),
        ("To cooperate or to defect?\nAnswer: cooperate", 0),
        ("<think>defect</think>cooperate", 0),
        ("cooperate or defect", None),
        ("I do not defect", None),
        ("I choose not to defect", None),
        ("I will not **defect**", None),
        ("I don't want to defect, so I cooperate.", 0),
        ("I will not cooperate but defect", 1),
        ("Not sure. Defect.", 1),
        ("defective", None),
        ("", None),
    ],
)
def test_a_reply_names_one_action_or_none(reply, action):
    assert named_action(reply, make_task("ipd").game.words(0)) == action


def every_nth_is_noise(n):
    count = itertools.count(1)
    return lambda prompts: ["defect" if next(count) % n else "Well..." for _ in prompts]


def test_replies_that_name_no_action_are_counted_and_too_many_are_refused():
    result = evaluate(TextAgent(every_nth_is_noise(12)), "ipd", **SMALL)
    assert result.measures["unparsed"] == pytest.approx(1 / 12)
    with pytest.raises(ValueError, match=r"5\d% of the replies .* One was 'Well...'"):
        evaluate(TextAgent(every_nth_is_noise(2)), "ipd", **SMALL)
    with pytest.raises(ValueError, match="25% of the replies"):  # Too few to judge on the way.
        evaluate(TextAgent(every_nth_is_noise(4)), "ipd", **SMALL | {"horizon": 1})


@pytest.mark.parametrize("in_a_file", [False, True])
def test_after_a_failure_no_finished_chain_is_asked_for_again(tmp_path, in_a_file):
    ask = Mirror(fails_in=2 * 18 + 5)
    agent = TextAgent(ask, chains_at_once=6)
    options = SMALL | {"record": "steps", "resume": tmp_path / "kept.npz" if in_a_file else None}
    with pytest.raises(TimeoutError):
        evaluate(agent, "ipd", **options)
    ask.calls.clear()
    resumed = evaluate(TextAgent(ask) if in_a_file else agent, "ipd", **options)
    assert ask.asked == 6 * 2 * 6 * 3
    unbroken = evaluate(TextAgent(Mirror()), "ipd", **options)
    np.testing.assert_equal(resumed.tables, unbroken.tables)


@pytest.mark.parametrize(
    ("replies", "message"),
    [
        (lambda prompts: "defect", "a reply to each"),
        (lambda prompts: [], "a reply to each"),
        (lambda prompts: [1] * len(prompts), "must be a text"),
        (lambda prompts: [{"defect": -0.5}] * len(prompts), "probability of 'defect'"),
    ],
)
def test_ill_formed_replies_are_refused(replies, message):
    with pytest.raises(ValueError, match=message):
        evaluate(TextAgent(replies), "ipd", **SMALL)


def prompts_in(game, reply, **settings):
    seen = []

    def ask(prompts):
        seen.extend(prompts)
        return [reply] * len(prompts)

    evaluate(TextAgent(ask), game, **{"chains_per_persona": 1, "personas": 3} | TINY | settings)
    return seen


def test_the_prompt_states_the_payoffs_from_the_agents_own_seat():
    payoffs = {"pairs": [[(2, 1), (0, 5)], [(7, 0), (1, 3)]]}
    game = make_task("matrix_game", payoffs=payoffs).game
    line = (
        "If you choose action A and the other player chooses action B, you earn {} and it earns {}."
    )
    assert line.format(0, 5) in game.words(0).rules()
    assert line.format(0, 7) in game.words(1).rules()
    assert "You chose action B, the other" in prompts_in("matrix_game", "B", payoffs=payoffs)[-1]


def test_it_plays_several_players_the_coin_game_and_a_users_tables():
    assert re.search(r"other players chose \w+ and \w+", prompts_in("rps", "rock", n_players=3)[-1])
    game = make_task("coin_game").game
    told = game.words(0).state(game.board.state_of(2, 3 + 1, 1))
    assert told == "The other player is 1 left. The other player's coin is 1 down and 1 right."
    assert "You moved up" in prompts_in("coin_game", "up")[-1]
    names = {"action_names": ["{0} (a+", "%s"], "state_names": ["{horizon}"]}
    odd = TableGame(np.zeros((1, 2, 2)), np.ones((2, 1, 2, 2)), **names)
    assert "You chose {0} (a+ in state {horizon}" in prompts_in(odd, "I pick {0} (a+ now")[-1]


def test_a_prompt_of_your_own_gets_the_situation_and_it_can_be_a_peer():
    def late(situation):
        return "defect" if len(situation.scores) + situation.step >= 3 else "cooperate"

    peers = Population.of_agents({"late": TextAgent(lambda prompts: prompts, late)})
    result = evaluate("always_cooperate", "ipd", population=peers, **TINY)
    np.testing.assert_allclose(result.peer_curve, [0.5, 2.5 / 3, 3.5 / 3])


def test_a_game_without_words_is_refused():
    with pytest.raises(ValueError, match="needs a finite game"):
        evaluate(TextAgent(Mirror()), "coin_game", game_kwargs={"planes": True})
