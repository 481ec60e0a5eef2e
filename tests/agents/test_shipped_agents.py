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


@pytest.mark.parametrize("name", LEAGUE_AGENTS)
def test_a_methods_league_agent_plays_by_name(name):
    """From a cooperator, each earns at least about the 0.5 a step that cooperating would."""
    cooperators = Population([[[0.999, 0.001]] * 5], rules=["frozen"])
    sizes = {"episodes_per_update": 4, "chain_length": 1, "chains_per_persona": 1}
    assert evaluate(load_agent(name), "ipd", population=cooperators, **sizes).auc > 0.4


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
