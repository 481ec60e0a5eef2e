"""A user's game gets its right score or an error, whatever random play had suggested."""

import copy
import gc
import inspect
import pickle
import random
import sys
import types
from functools import partial
from itertools import count

import gymnasium
import numpy as np
import pytest
import torch
from gymnasium import spaces
from own_games import Guess, GuessEpisodes
from pettingzoo.utils import parallel_to_aec
from pettingzoo.utils.wrappers import MultiEpisodeEnv
from toy_games import Countdown, Toy

from marl_nonstationary_envs import Chain, evaluate, make_task, parallel_env, vector_env

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
SMALL = {"split": "val", "episodes_per_update": 4, "chain_length": 1, "peer_lr": 0.1}
UNREPEATABLE = "plays differently from the same seed"


def auc(agent, game, **settings):
    return evaluate(agent, game, **SMALL | settings).auc


def always(action):
    return lambda observation: action


class Streak(Toy):
    """Twenty steps. Random play never makes a long streak of action 1."""

    length = 20

    def start(self):
        self.streak = 0

    def pay(self, actions):
        self.streak = (self.streak + 1) * actions["me"]
        return super().pay(actions)


class Survival(Toy):
    length, fallen = 100, False

    def start(self):
        self.fallen = False

    def pay(self, actions):
        self.fallen = actions["me"] == 1
        return {"me": 1.0, "peer": actions["peer"]}

    def present(self):
        return [] if self.fallen else super().present()


def test_good_play_that_outlasts_the_guessed_horizon_is_refused():
    task = make_task(Survival, **SMALL)
    with pytest.raises(ValueError, match="Set horizon"):
        evaluate(always(0), task, "val")
    env = gymnasium.make("PeerLearning-v0", game=task)
    env.reset(seed=0)
    with pytest.raises(ValueError, match="Set horizon"):
        [env.step(0) for _ in range(task.horizon)]
    assert auc(always(0), Survival, horizon=task.horizon) == task.horizon
    assert auc(always(0), Survival, horizon=100) == 100


@pytest.mark.parametrize(
    ("reward", "scale"),
    [(lambda t: -0.1, 8), (lambda t: 0.1 * t - t / 10, 1)],
    ids=["cost", "zero"],
)
def test_rounding_noise_sets_neither_the_reward_scale_nor_the_step(reward, scale):
    class Flat(Toy):
        length = 10

        def pay(self, actions):
            return dict.fromkeys(actions, reward(self.time))

    with pytest.warns(UserWarning, match="could not be calibrated"):
        task = make_task(Flat, episodes_per_update=4)
    assert (task.reward_scale, task.peer_lr) == (scale, 1)


def test_a_reward_far_beyond_those_of_random_play_is_named():
    class Jackpot(Streak):
        def pay(self, actions):
            return super().pay(actions) | {"me": 1e6 * (self.streak == 20)}

    with pytest.warns(UserWarning, match="lower peer_lr"):
        assert auc(always(1), Jackpot) == 1e6


@pytest.mark.parametrize("space", [spaces.Box(-1, 1, (6,)), spaces.Discrete(2000)])
def test_peers_learn_though_the_baseline_has_more_features_than_steps(space):
    class OneShot(Toy):
        length, seen = 1, space

        def observe(self, agent):
            return self.rng.uniform(-1, 1, 6) if space.shape else self.rng.integers(2000)

    result = evaluate(always(0), OneShot, "val", episodes_per_update=8, peer_lr=1)
    assert result.peer_curve[0] < 0.7 < 0.85 < result.peer_curve[-1]


class Fishing(Toy):
    def __init__(self, pond):
        self.pond = pond

    def start(self):
        self.pond[0] = 5

    def pay(self, actions):
        self.pond[0] -= (catch := min(self.pond[0], actions["me"]))
        return {"me": catch, "peer": actions["peer"]}


@pytest.mark.parametrize("pond", [{}, [0], np.zeros(1)])
def test_each_environment_gets_its_own_copy_of_plain_arguments(pond):
    assert auc(always(1), Fishing, game_kwargs={"pond": pond}) == 5


def test_state_that_environments_still_share_is_refused():
    with pytest.raises(ValueError, match="share state"):
        make_task(partial(Fishing, {}), **SMALL)


@pytest.mark.parametrize("batched", [False, True])
def test_a_game_is_played_as_its_factory_makes_it_now(batched):
    rules = {"prize": 1}

    class Prize(Streak):
        def __init__(self):
            self.prize = rules["prize"]

        def pay(self, actions):
            return super().pay(actions) | {"me": self.prize * (self.streak == 20)}

    class Batched(Guess):
        def __init__(self):
            self.prize = rules["prize"]

        def start(self, episodes, rng):
            rewards = np.full((2, episodes), self.prize / 20)
            return types.SimpleNamespace(
                observations=np.zeros((2, episodes, 1)), step=lambda actions: rewards
            )

    game, agent = (Batched, always([0])) if batched else (Prize, always(1))
    task = make_task(game, horizon=20, **SMALL)
    rules["prize"] = 2
    assert auc(agent, game, horizon=20) == pytest.approx(2)
    if batched:  # Random play shows this change, so the task's defaults may be out of date.
        with pytest.raises(ValueError, match="has changed"):
            evaluate(agent, task, "val")
    else:
        assert evaluate(agent, task, "val").auc == pytest.approx(2)


class Wage(Toy):
    def __init__(self, wage):
        self.wage = wage

    def pay(self, actions):
        return super().pay(actions) | {"me": self.wage}


def test_a_task_keeps_its_factory_when_the_name_moves_on(monkeypatch):
    monkeypatch.setitem(sys.modules, "wages", module := types.ModuleType("wages"))
    tasks = []
    for wage in (1, 2, 3):
        module.make = partial(Wage, wage)
        tasks.append(make_task(module.make, **SMALL))
    assert [task.name for task in tasks] == ["wages:make"] * 3
    stored = pickle.dumps(tasks)
    del tasks
    gc.collect()
    assert [evaluate(always(0), task, "val").auc for task in pickle.loads(stored)] == [5, 10, 15]


@pytest.mark.parametrize(
    ("times", "paid", "total"),
    [
        ({2, 3, 4}, {2: 10, 3: 1, 4: 1, 5: 1}, 13),
        ({0, 2, 3, 4}, {1: 1, 3: 1, 4: 1, 5: 1}, 4),
        ({0}, dict.fromkeys(range(1, 6), 1), 5),
    ],
    ids=["joins with a bonus", "comes back", "is paid while it is out"],
)
def test_an_agent_gets_all_that_the_game_pays_it(times, paid, total):
    class Comings(Toy):
        def present(self):
            return ["me"] * (self.time in times) + ["peer"]

        def pay(self, actions):
            return {"me": paid.get(self.time, 0), "peer": actions["peer"]}

    assert auc(always(0), Comings) == total


def test_in_a_batched_game_a_seat_that_comes_back_is_paid_for_its_wait():
    class Returning(GuessEpisodes):
        time = 0

        def step(self, actions):
            self.time += 1
            self.alive = np.array([[self.time in (3, 4)], [True]])  # It appears only now.
            return np.ones(self.observations.shape[:2])

    class Game(Guess):
        def start(self, episodes, rng):
            return Returning(episodes, rng)

    task = make_task(Game, horizon=7, **SMALL)
    own, _ = Chain(task, np.random.default_rng(0)).play(lambda seen: seen)
    assert own.rewards[:, 0].tolist() == [1, 0, 2, 1, 1, 0, 0]
    assert own.alive[:, 0].tolist() == [True, False, False, True, True, False, False]


class Throttle(Toy):
    played = spaces.Box(0, 1, (1,))

    def start(self):
        self.distance = 0.0

    def pay(self, actions):
        actions["me"] *= 10
        self.distance += float(actions["me"][0])
        return {"me": self.distance, "peer": 0.0}


def test_a_copy_plays_on_alike_though_the_game_changes_its_actions():
    env = gymnasium.make("PeerLearning-v0", game=Throttle, **SMALL)
    env.reset(seed=0)
    env.step([0.5])
    assert copy.deepcopy(env).step([0.5])[1] == env.step([0.5])[1] == 10


@pytest.mark.parametrize(
    ("seed", "draw"),
    [(np.random.seed, np.random.rand), (random.seed, random.random), (torch.manual_seed, None)],
)
def test_a_game_that_seeds_a_global_generator_plays_as_it_would_alone(seed, draw):
    draw = draw or (lambda: torch.rand(()).item())

    class Global(Toy):
        metadata = {"render_modes": ["ansi"]}

        def start(self):
            seed(self.seed)
            self.total = 0.0

        def pay(self, actions):
            self.total += (prize := draw())
            return {"me": prize, "peer": self.seed}

        def render(self):
            return self.total

    chain = Chain(make_task(Global, **SMALL), np.random.default_rng(0))
    chain.begin(4)
    for _ in range(5):
        chain.step([np.zeros(4, int)])
        shown = chain.render("ansi", 1)
    own, peer = chain.last_batch
    assert shown == pytest.approx(own.rewards[:, 1].sum())
    for episode in range(4):
        seed(int(peer.rewards[0, episode]))
        assert own.rewards[:, episode].tolist() == [draw() for _ in range(5)]


@pytest.mark.parametrize("where", ["a late reward", "an observation", "a reward of good play"])
def test_unseeded_chance_is_refused_wherever_it_is(where):
    draws = count()

    class Lottery(Streak):
        seen = spaces.Box(0, 1, (1,))

        def observe(self, agent):
            return [next(draws) * 1e-6 * (where == "an observation")]

        def pay(self, actions):
            rewards = super().pay(actions)
            due = {"a late reward": self.time, "a reward of good play": self.streak}.get(where)
            return rewards | {"me": 1e-3 * next(draws) * (due == 20)}

    with pytest.raises(ValueError, match=UNREPEATABLE):
        auc(always(1), Lottery)


def test_an_observation_is_not_cast_to_its_spaces_type():
    class Share(Toy):
        seen, played = spaces.Box(0, 1, (1,), int), spaces.Box(0, 1, (1,))

        def observe(self, agent):
            return np.array([0.75])

        def pay(self, actions):
            return {agent: action[0] for agent, action in actions.items()}

    class Counted(Share):
        seen = spaces.MultiDiscrete([2])

    assert auc(lambda seen: seen, Share) == 3.75
    with pytest.raises(ValueError, match="whole numbers"):
        make_task(Counted, **SMALL)


class LateMask(Streak):
    def info(self, agent):
        return {"action_mask": [1, 0]} if self.streak == 18 and agent == "me" else {}


def test_a_mask_that_random_play_never_met_reaches_the_agent():
    assert not make_task(LateMask, **SMALL).game.masked
    assert auc(lambda seen, masks: int(masks[1]), LateMask) == 19
    env = vector_env(LateMask, 8, **SMALL)
    env.reset(seed=0)
    infos = [env.step([1] + [0] * 7)[4] for _ in range(18)]
    assert infos[-1]["action_mask"].tolist() == [[1, 0]] + [[1, 1]] * 7


def test_an_agent_that_writes_on_its_masks_changes_nothing():
    class Masked(Toy):
        def info(self, agent):
            return {"action_mask": [0, 1]}

    class Negating:
        def act(self, observations, step, masks):
            return np.logical_not(masks, out=masks).argmin(axis=1)

    assert auc(Negating(), Masked) == 5


def test_spaces_may_exist_only_after_reset():
    class Seeded(Toy):
        def action_space(self, agent):
            return spaces.Discrete(2, seed=self.seed)

    assert auc(always(1), Seeded) == 5


@pytest.mark.parametrize("last", [None, 7, "over", [1, 2]])
def test_an_observation_is_an_error_only_if_somebody_acts_on_it(last):
    class Clock(Toy):
        odd_at = 5

        def observe(self, agent):
            return last if self.time == self.odd_at else 0

    assert auc(always(1), Clock) == 5
    Clock.odd_at = 4
    with pytest.raises(ValueError, match="within the space"):
        make_task(Clock, **SMALL)


def test_a_batched_game_may_end_its_observations_with_the_horizon():
    class Clock(Guess):
        def start(self, episodes, rng):
            episodes = GuessEpisodes(episodes, rng)
            step, times = episodes.step, count(1)

            def last_is_none(actions):
                rewards = step(actions)
                episodes.observations = None if next(times) == 3 else episodes.observations
                return rewards

            episodes.step = last_is_none
            return episodes

    assert auc(lambda seen: seen, Clock, horizon=3) == pytest.approx(0, abs=1e-6)
    with pytest.raises(ValueError, match="set horizon=3"):
        make_task(Clock)


COMPOSITE = [
    spaces.MultiDiscrete([[2, 3], [4, 2]], start=[[0, 1], [-1, 0]]),
    spaces.MultiBinary([2, 2]),
    spaces.Tuple([spaces.Discrete(3, start=2), spaces.MultiBinary(2)]),
    spaces.Dict(b=spaces.Discrete(2), a=spaces.Dict(c=spaces.MultiDiscrete([2, 3]))),
]


@pytest.mark.parametrize(
    "space", [*COMPOSITE, spaces.Dict(z=spaces.Box(-1, 1, (2, 2)), y=spaces.Discrete(3))]
)
def test_composite_observations_are_flattened_as_gymnasium_does(space):
    space.seed(0)
    value = space.sample()

    class Composite(Toy):
        seen = space

        def observe(self, agent):
            return value

    env = gymnasium.make("PeerLearning-v0", game=Composite, **SMALL)
    seen, _ = env.reset(seed=0)
    assert seen in env.observation_space
    np.testing.assert_array_equal(seen, spaces.flatten(space, value))


@pytest.mark.parametrize("space", COMPOSITE)
def test_each_combination_of_finite_choices_has_a_number(space):
    received = []

    class Choices(Toy):
        length, played = 100, space

        def pay(self, actions):
            received.append(actions["me"])
            return dict.fromkeys(actions, 1.0)

    env = parallel_env(Choices, **SMALL)
    env.reset(seed=0)
    received.clear()
    for action in range(size := env.action_space("player_0").n):
        env.step({"player_0": action})
    assert all(action in space for action in received)
    assert len({spaces.flatten(space, action).tobytes() for action in received}) == size
    assert size == [48, 16, 12, 12][COMPOSITE.index(space)]


@pytest.mark.parametrize("mask", [([0, 1], [1, 0, 1]), [0, 1, 1, 0, 1]], ids=["apart", "joined"])
def test_the_masks_of_several_choices_allow_their_combinations(mask):
    class Choices(Toy):
        played = spaces.MultiDiscrete([2, 3])

        def info(self, agent):
            return {"action_mask": mask}

        def pay(self, actions):
            assert all(x.tolist() in ([1, 0], [1, 2]) for x in actions.values())
            return {agent: action[1] for agent, action in actions.items()}

    _, info = gymnasium.make("PeerLearning-v0", game=Choices, **SMALL).reset(seed=0)
    assert info["action_mask"].tolist() == [0, 0, 0, 1, 0, 1]
    assert auc(always(5), Choices) == 10


TWO, THREE = spaces.Discrete(2), spaces.Discrete(3)


@pytest.mark.parametrize(
    ("space", "mask", "allowed"),
    [
        (spaces.Dict(x=TWO, y=THREE), {"y": [1, 0, 1], "x": [0, 1]}, [3, 5]),
        (spaces.MultiBinary(3), [0, 2, 1], [1, 3]),
        (spaces.MultiBinary(2), [0, 1, 1, 1], [2, 3]),
        (spaces.Tuple([TWO, THREE]), ([0, 1], None), [3, 4, 5]),
        (spaces.Tuple([TWO, spaces.MultiDiscrete([2, 2])]), ([1, 0], ([0, 1], [1, 1])), [2, 3]),
        (spaces.MultiDiscrete([[2], [3]]), (([1, 0],), ([0, 1, 0],)), [1]),
        (spaces.MultiDiscrete([2, 3]), ([0, 1], [0, 0, 0]), [3]),
    ],
)
def test_a_mask_may_have_any_form_that_gymnasium_samples_with(space, mask, allowed):
    class Choices(Toy):
        played = space

        def info(self, agent):
            return {"action_mask": mask}

        def pay(self, actions):
            return dict.fromkeys(actions, 1.0)

    env = parallel_env(Choices, **SMALL)
    env.reset(seed=0)
    assert np.flatnonzero(env.action_masks()).tolist() == allowed


def test_a_mask_that_allows_nothing_gives_the_game_its_first_action():
    class Stuck(Toy):
        played = spaces.Discrete(3, start=2)

        def info(self, agent):
            return {"action_mask": [0, 0, 0]}

    assert auc(always(2), Stuck) == 10


@pytest.mark.parametrize("declared", [TWO, spaces.Dict(observation=TWO)])
def test_a_mask_in_the_observation_counts_though_its_space_omits_it(declared):
    class Undeclared(Toy):
        seen = declared

        def observe(self, agent):
            return {"observation": 1, "action_mask": [0, 1]}

    assert auc(lambda seen, masks: masks.argmax(), Undeclared) == 5


def altered(place, change):
    """A game whose step gives `change(usual)` in one of its five places."""

    class Altered(Toy):
        seen, render_mode = spaces.Box(0, 1, (2, 3)), None

        def observe(self, agent):
            return np.zeros((2, 3))

        def step(self, actions):
            outcome = list(super().step(actions))
            outcome[place] = change(outcome[place])
            return outcome

    return Altered


def numbered(usual):
    return dict(enumerate(usual.values()))


def for_all(value):
    return lambda usual: dict.fromkeys(usual, value)


@pytest.mark.parametrize(
    ("place", "change", "message"),
    [
        (0, numbered, "observations must be a dict with the keys"),
        (0, lambda usual: {"me": usual["me"]}, "observations must be a dict with the keys"),
        (0, for_all(0.5), "in its shape"),
        (0, for_all(np.zeros(3)), "in its shape"),
        (1, numbered, "rewards must be a dict with the keys"),
        (1, lambda usual: list(usual.values()), "rewards must be a dict with the keys"),
        (1, for_all([1, 2]), "must be one number"),
        (2, lambda usual: {"__all__": usual["me"]}, "terminations must be a dict"),
        (4, lambda usual: {"action_mask": [1, 0]}, "infos with action masks"),
        (4, lambda usual: {0: {"action_mask": [1, 0]}}, "infos with action masks"),
        (4, for_all({"action_mask": [0, -np.inf]}), "1 .allowed. or 0"),
    ],
)
def test_what_does_not_fit_the_games_agents_or_spaces_is_refused(place, change, message):
    with pytest.raises(ValueError, match=message):
        make_task(altered(place, change), **SMALL)


@pytest.mark.parametrize(
    ("place", "change"),
    [
        (0, lambda usual: usual | {"common": None}),
        (1, lambda usual: {agent: reward for agent, reward in usual.items() if reward}),
        (1, lambda usual: {agent: np.array([reward]) for agent, reward in usual.items()}),
        (2, lambda usual: usual | {"__all__": usual["me"]}),
        (4, lambda usual: {"time": 3}),
    ],
)
def test_further_keys_and_omitted_rewards_do_no_harm(place, change):
    assert auc(always(1), altered(place, change)) == 5


def test_a_reward_in_an_array_counts_in_turns_too():
    assert auc(always(1), lambda: parallel_to_aec(altered(1, for_all(np.ones(1)))())) == 5


def test_a_game_of_several_inner_episodes_is_played_to_its_end():
    class Thrifty(Countdown):
        def observe(self, agent):
            return super().observe(agent) | {"action_mask": [1, 0]}

    assert auc(always(0), lambda: MultiEpisodeEnv(Thrifty(), 3)) == 3


def test_rewards_that_only_last_reports_are_refused():
    class Forgetful(Countdown):
        def step(self, action):
            super().step(action)
            self._clear_rewards()

    with pytest.raises(ValueError, match=r"last\(\) reports"):
        make_task(Forgetful, **SMALL)


class Habit:
    """A batched game that is its own episodes. To repeat a move pays 1."""

    n_players = 2

    def observation_space(self):
        return THREE

    def action_space(self):
        return TWO

    def start(self, episodes, rng):
        self.observations = np.full((2, episodes), 2)
        return self

    def step(self, actions):
        repeated, self.observations = actions == self.observations, actions.copy()
        return repeated


def test_chains_side_by_side_do_not_share_a_game_that_is_its_own_episodes():
    env = vector_env(Habit, 8, horizon=4, **SMALL)
    env.reset(seed=0)
    assert sum(env.step([0] * 4 + [1] * 4)[1] for _ in range(4)).tolist() == [3] * 8


def test_batches_that_keep_their_state_on_the_game_are_refused():
    class Stock(Guess):
        def start(self, episodes, rng):
            self.left = 3
            return types.SimpleNamespace(observations=np.zeros((2, episodes, 1)), step=self.eat)

        def eat(self, actions):
            self.left -= 1
            return np.full((2, len(actions[1])), self.left >= 0)

    with pytest.raises(ValueError, match="share state"):
        make_task(Stock, horizon=3, **SMALL)


def test_a_batched_game_may_give_its_masks_in_its_observations():
    class Gate(Habit):
        def observation_space(self):
            return spaces.Dict(action_mask=spaces.MultiBinary(2))

        def start(self, episodes, rng):
            seen = [{"action_mask": np.tile([0, 1], (episodes, 1))}] * 2
            return types.SimpleNamespace(observations=seen, step=lambda actions: actions)

    assert auc(lambda seen, masks: masks.argmax(), Gate, horizon=3) == 3


class GlobalLottery(Toy):
    def pay(self, actions):
        return {"me": random.random(), "peer": np.random.rand()}  # noqa: NPY002


class BatchedGlobalLottery(Habit):
    def step(self, actions):
        return np.random.rand(*actions.shape)  # noqa: NPY002


@pytest.mark.parametrize("game", [GlobalLottery, BatchedGlobalLottery])
def test_a_game_that_draws_from_global_generators_follows_the_seed(game):
    def batches(seed):
        chain = Chain(make_task(game, horizon=5, **SMALL), np.random.default_rng(seed))
        return np.array([chain.play(np.zeros_like)[0].rewards for _ in range(2)])

    np.testing.assert_array_equal(batches(0), batches(0))
    assert len(np.unique([batches(0), batches(1)])) == 2 * 2 * 5 * 4


GAME_FILE = """from toy_games import Toy
PRIZE = 1
class Game(Toy):
    def pay(self, actions):
        return {"me": PRIZE * (self.time == 99), "peer": actions["peer"]}
def agent(actions):
    return 0
"""


@pytest.mark.parametrize(
    ("old", "new", "same"),
    [
        ("PRIZE = 1", "PRIZE = (\n    1  # for the winner\n)", True),
        ("(Toy):", '(Toy):\n    """A game."""', True),
        ("return 0", "return 1\nactions = 3", True),
        ("PRIZE = 1", "PRIZE = 2", False),
        ("99", "98", False),
    ],
)
def test_a_fingerprint_follows_the_games_own_source(old, new, same, tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    (tmp_path / "before.py").write_text(GAME_FILE)
    (tmp_path / "after.py").write_text(GAME_FILE.replace(old, new))
    first, second = (make_task(f"{x}:Game", **SMALL).game.fingerprint for x in ("before", "after"))
    del sys.modules["before"], sys.modules["after"]
    assert (first == second) == same


def test_a_fingerprint_follows_the_games_play():
    marks = [make_task(partial(Wage, wage), **SMALL).game.fingerprint for wage in (1, 1, 2)]
    assert marks[0] == marks[1] != marks[2]
    assert make_task("ipd").game.fingerprint is None


def test_games_load_by_their_usual_names(monkeypatch):
    for name, horizon in (("classic/rps-v2", 15), ("classic/rps", 15), ("mpe/simple_push-v3", 25)):
        assert make_task(name, **SMALL).horizon == horizon
    monkeypatch.setitem(sys.modules, "robots", package := types.ModuleType("robots"))
    package.__path__, package.toys_v1 = [], sys.modules["toy_games"]  # as Gymnasium-Robotics does
    assert make_task("robots.toys_v1:Toy", **SMALL).horizon == 5
    with pytest.raises(ValueError, match="Did you mean 'classic/tictactoe-v3'"):
        make_task("tictactoe_v3")


@pytest.mark.parametrize(
    "make",
    [partial(gymnasium.make, "PeerLearning-v0"), parallel_env, partial(vector_env, num_envs=2)],
)
def test_environments_are_closed_with_ours_and_when_they_are_dropped(make):
    unclosed = []

    class Simulator(Toy):
        def __init__(self):
            unclosed.append(id(self))

        def close(self):
            unclosed.remove(id(self))

    env = make(game=Simulator, **SMALL)
    env.reset(seed=0)
    env.close()
    assert unclosed == []
    env.reset(seed=0)
    assert unclosed
    del env
    gc.collect()
    assert unclosed == []


def test_annotations_that_cannot_be_evaluated_are_left_alone(monkeypatch):
    """On a mock of Python 3.14, whose `inspect.signature` evaluates them unless told not to."""
    usual = inspect.signature

    def signature(function, annotation_format=None):
        if annotation_format != "string":
            raise NameError("name 'Observation' is not defined")
        return usual(function)

    library = types.SimpleNamespace(Format=types.SimpleNamespace(STRING="string"))
    with monkeypatch.context() as patch:
        patch.setitem(sys.modules, "annotationlib", library)
        patch.setattr(inspect, "signature", signature)
        assert auc(lambda seen, masks: int(masks[1]), Toy) == 5
        assert auc(lambda seen: seen, Guess, horizon=2) == pytest.approx(0, abs=1e-6)
