"""Personas with learners of their own, and the frozen populations that are made of them."""

from collections import Counter

import gymnasium
import numpy as np
import pytest
from helpers import SMALL

from marl_nonstationary_envs import Population, evaluate, make_task, parallel_env, vector_env
from marl_nonstationary_envs.populations.league import LEARNERS

UNIFORM = [[0.5, 0.5]] * 5
UNSEEN = ("ppo", "natural_gradient", "model_based")


@pytest.mark.parametrize(
    ("game", "name", "sizes", "digest"),
    [
        ("ipd", "league", [600, 120, 540], "ca0b87a459401529"),
        ("rps", "league", [600, 120, 540], "f86412c4aff85814"),
        ("ipd", "large", [400, 200, 1000], "2261ab4e3e04c89f"),
        ("rps", "large", [600, 201, 999], "e2c33e6e4863b354"),
    ],
)
def test_they_are_frozen_and_their_new_personas_are_new(game, name, sizes, digest):
    population, standard = (make_task(game, population=n).personas for n in (name, "standard"))
    assert population.hash == digest
    assert [len(population.indices(split)) for split in ("train", "val", "test")] == sizes
    assert len(set(population.fingerprints)) == len(population)
    shared = set(population.fingerprints) & set(standard.fingerprints)
    kept = standard.indices("train") if name == "large" else []
    assert shared == {standard.fingerprints[index] for index in kept}


@pytest.mark.parametrize(
    ("game", "settings"),
    [("ipd", {}), ("rps", {"n_players": 3}), ("matrix_game", {"payoffs": np.eye(4)})],
)
def test_every_learner_has_its_rule_its_steps_and_balanced_starts(game, settings):
    league = make_task(game, population="league", **settings).personas
    assert league.unseen_types("test") == UNSEEN
    assert league.unseen_types("val") == ()
    for label, (rule, (low, high), _) in LEARNERS.items():
        members = [i for i in league.indices("test") if league.types[i] == label]
        assert {league.rules[i] for i in members} == {rule}
        lrs = np.array(league.lrs)[members]
        assert low <= lrs.min() <= lrs.max() <= high
        assert label == "frozen" or 20 <= (lrs < (low * high) ** 0.5).sum() <= 40
        favourites = Counter(league.personas[members, 0].argmax(axis=1))
        assert set(favourites.values()) == {60 // league.personas.shape[2]}


MIXED = Population([UNIFORM] * 2, ["a", "b"], rules=["Adam", None], lrs=[0.25, None])


def test_what_a_persona_lacks_comes_from_the_task():
    task, rng = (
        make_task("ipd", population=MIXED, peer_rule="ppo", peer_lr=2),
        np.random.default_rng(),
    )
    peers = [task.draw_peers(rng, first=index)[0] for index in range(2)]
    assert [(type(p.rule).__name__, p.lr) for p in peers] == [("AdamRule", 0.25), ("PpoRule", 2)]
    assert MIXED.hash != Population([UNIFORM] * 2, ["a", "b"]).hash
    with pytest.raises(ValueError, match="peer_rule has no effect"):
        make_task("ipd", population="league", peer_rule="adam")


@pytest.mark.parametrize("chosen", [False, True])
@pytest.mark.parametrize(
    "make",
    [
        lambda **k: gymnasium.make("PeerLearningIPD-v0", **k),
        lambda **k: vector_env("ipd", 2, **k),
        lambda **k: parallel_env("ipd", **k),
    ],
)
def test_every_interface_seats_the_learner_and_shows_nothing_of_it(make, chosen):
    openings = []
    for rule, lr in (("adam", 0.25), ("q_learning", 0.5)):
        personas = Population([UNIFORM], rules=[rule], lrs=[lr])
        env = make() if chosen else make(population=personas)
        first = env.reset(seed=0, options={"personas": personas} if chosen else None)
        action = (
            {"player_0": 0} if hasattr(env, "agents") else np.zeros(env.action_space.shape, int)
        )
        openings.append([first, env.step(action)])
        assert env.unwrapped.peers[0].lr == lr
    np.testing.assert_equal(*openings)


@pytest.mark.parametrize(
    ("labels", "message"),
    [
        ({"rules": ["adma"]}, "Did you mean 'adam'"),
        ({"rules": "adam"}, "one entry per persona"),
        ({"lrs": [1, 2]}, "1 personas but 2 lrs"),
        ({"lrs": [float("nan")]}, "finite"),
        ({"rules": ["q_learning"], "lrs": [2]}, "from 0 to 1"),
    ],
)
def test_bad_learners_are_refused(labels, message):
    with pytest.raises(ValueError, match=message):
        make_task("ipd", population=Population([UNIFORM], **labels))


def read(tmp_path, columns, *personas):
    rows = [
        f"{name};{state};0,5;0,5;{cells}"
        for name, cells in zip("ab", personas, strict=False)
        for state in ("start", "CC", "CD", "DC", "DD")
    ]
    (path := tmp_path / "p.csv").write_text("\n".join([f"persona;state;C;D;{columns}", *rows]))
    return make_task("ipd", population=path).personas


def test_a_file_gives_learners_too(tmp_path):
    assert read(tmp_path, "type;Rule;LR", "a;ADAM;0,25", "b;;").hash == MIXED.hash
    assert read(tmp_path, "format;lr", "2;3").lrs == (3,)
    for cells, message in (("adma;1", "line 2: Unknown rule"), ("adam;1,000", "with a point")):
        with pytest.raises(ValueError, match=message):
            read(tmp_path, "rule;lr", cells)


def test_a_league_test_plays_each_persona_once_and_names_the_unseen():
    result = evaluate("tit_for_tat", "ipd", population="league", **SMALL)
    assert (len(result.chain_aucs), result.unseen_types) == (540, UNSEEN)
    assert list(result.by_type) == list(LEARNERS)
