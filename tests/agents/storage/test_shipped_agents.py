"""The trained agents in the package. They are also stored files of format 1, which must load."""

import pytest
from helpers import ROOT

from marl_nonstationary_envs import Population, evaluate, make_task
from meta_agents import load_agent
from meta_agents.algorithms.ready_made import LEAGUE_AGENTS


@pytest.mark.parametrize(("game", "floor"), [("ipd", 6.0), ("rps", 4.0)])
def test_a_shipped_agent_loads_by_name_and_shapes(game, floor):
    agent = load_agent(f"meta_mapg_{game}")
    assert evaluate(agent, game, "val", chains_per_persona=1).auc > floor


@pytest.mark.parametrize(
    ("name", "game", "script"),
    [
        ("league_ipd", "ipd", "late_defector"),
        ("league_rps", "rps", "beat_most_common"),
        ("league_coin", "coin_game", "always_defect"),
    ],
)
def test_a_league_agent_is_black_box_and_beats_the_best_script(name, game, script):
    league = make_task(game, population="league").personas
    some = league.indices("val")[::5]  # An even stride would meet one kind of start only.
    rules, lrs = zip(*map(league.learner, some), strict=True)
    sample = Population(league.personas[some], rules=rules, lrs=lrs)
    ours, theirs = (
        evaluate(agent, game, population=sample, chains_per_persona=1)
        for agent in (load_agent(name), script)
    )
    assert ours.auc > theirs.auc + 1
    assert not ours.white_box


def test_the_all_round_ipd_agent_keeps_the_peace_and_exploits_a_pushover():
    agent = load_agent("arena_ipd")
    peers = {"itself": agent, "mirror": "tit_for_tat", "pushover": "always_cooperate"}
    sizes = {"episodes_per_update": 16, "chains_per_persona": 2}
    scores = evaluate(agent, "ipd", population=Population.of_agents(peers), **sizes).by_type
    assert min(scores["itself"].auc, scores["mirror"].auc) > 2.5
    assert scores["pushover"].auc > 8


def test_the_all_round_rps_agent_beats_sparring_partners():
    task = make_task("rps", population="sparring", split="val", episodes_per_update=8)
    first_of_each = task.personas.indices("val")[::20]
    agents = {task.personas.types[i]: task.personas.agents[i] for i in first_of_each[6:]}
    result = evaluate(load_agent("arena_rps"), task, population=Population.of_agents(agents))
    assert result.auc > 1


# What each earns in a step from a cooperator and from a defector. Coin flips earn 1 and −1.
KNOWN_SCORES = {
    "advantage_alignment": (0.86, -0.5),
    "coala_pg": (0.97, -0.5),
    "good_shepherd": (0.76, -0.5),
    "lola_dice": (1.38, -0.5),
    "m_fos": (1.27, -0.58),
    "meta_mapg": (0.8, -0.5),
    "meta_mapg_om": (1.0, -0.5),
    "meta_pg": (1.5, -0.5),
    "no_own_learning": (0.76, -0.52),
    "ppo": (1.5, -0.5),
    "recurrent_ppo": (1.5, -0.5),
    "reinforce": (1.47, -0.5),
    "shaper": (1.43, -0.5),
    "tutor": (1.36, -0.5),
}


@pytest.mark.parametrize(("name", "algo"), LEAGUE_AGENTS.items())
def test_a_methods_league_agent_earns_its_known_scores(name, algo):
    agent = load_agent(name)
    sizes = {"episodes_per_update": 64, "chain_length": 1, "chains_per_persona": 1}
    peers = (Population([[row] * 5], rules=["frozen"]) for row in ([0.999, 0.001], [0.001, 0.999]))
    scores = [evaluate(agent, "ipd", population=x, **sizes).auc for x in peers]
    assert scores == pytest.approx(KNOWN_SCORES[algo], abs=0.06)


@pytest.mark.parametrize(
    ("names", "limit"),
    [
        ("meta_mapg_???", 1e6),
        ("league_*", 1e6),
        ("*_league_ipd", 1e6),
        ("arena_*", 1.5e6),
        ("*", 4e6),
    ],
)
def test_they_are_small(names, limit):
    files = ROOT.glob(f"packages/meta_agents/src/meta_agents/shipped/{names}.npz")
    assert 0 < sum(file.stat().st_size for file in files) < limit


@pytest.mark.parametrize(("peer", "auc"), [("league_ipd", -3.0), ("tit_for_tat", 0.2)])
def test_the_champion_scores_against_a_seated_agent_what_it_does_by_hand(peer, auc):
    """Each figure is from one chain, and chains spread by about 0.3."""
    peers = Population.of_agents({"a": peer if peer == "tit_for_tat" else load_agent(peer)})
    result = evaluate(load_agent("league_ipd"), "ipd", population=peers, chains_per_persona=12)
    assert result.auc == pytest.approx(auc, abs=0.3)
