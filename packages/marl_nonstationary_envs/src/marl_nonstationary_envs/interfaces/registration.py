"""Puts the environments in Gymnasium's registry."""

import gymnasium


def register_environments() -> None:
    gymnasium.register(
        "PeerLearningIPD-v0",
        entry_point="marl_nonstationary_envs.interfaces.single:PeerLearningEnv",
        kwargs={"name": "ipd"},
    )
