"""The check that an algorithm learns something from the rewards of its first round."""

import numpy as np

from meta_agents import Trainer, Workers, configure


def assert_rewards_move_the_policy(algo, game, settings):
    """With no entropy bonus, only the rewards can move it. A zero gradient leaves it as it was."""
    config = configure(algo, game, preset="smoke", settings=settings | {"train.entropy": 0.0})
    trainer = Trainer(config)
    state = trainer.algorithm.state_dict()
    key = "policy" if "policy" in state else "action_net.weight"  # The second is SB3's head.
    before = state[key].copy()
    with Workers() as pool:
        assert "skipped" not in next(trainer.rounds(pool))
    after = trainer.algorithm.state_dict()[key]
    assert np.isfinite(after).all()
    assert np.mean(after != before) > 0.5
