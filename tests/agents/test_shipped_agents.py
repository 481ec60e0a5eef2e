"""The trained agents in the package. They are also stored files of format 1, which must load."""

import pytest
from helpers import ROOT

from marl_nonstationary_envs import evaluate
from meta_agents import load_agent


@pytest.mark.parametrize(("game", "floor"), [("ipd", 6.0), ("rps", 4.0)])
def test_a_shipped_agent_loads_by_name_and_shapes(game, floor):
    agent = load_agent(f"meta_mapg_{game}")
    assert evaluate(agent, game, "val", chains_per_persona=1).auc > floor


def test_they_are_small():
    files = ROOT.glob("packages/meta_agents/src/meta_agents/shipped/*.npz")
    assert 0 < sum(file.stat().st_size for file in files) < 1e6
