"""Training in one call."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from marl_nonstationary_envs.internal import Workers
from meta_agents.algorithms.configuring import configure, refuse_ignored
from meta_agents.trainer import Trainer


def train(
    algo: str,
    env: Any,
    *,
    seed: int = 0,
    preset: str = "default",
    settings: Mapping[str, Any] | None = None,
    policy: Any = None,
    workers: int = 1,
    save_to: str | os.PathLike[str] | None = None,
) -> Any:
    """Train an algorithm, and return the agent that did best on the validation personas.

    The first five arguments are those of `configure`.

    Args:
        policy: Your own `nn.Module`, in place of the settings' policy.
        workers: How many processes to use. It does not change the result.
        save_to: A file to write the agent to, for `load_agent`.
    """
    if save_to is not None and (Path(save_to).is_dir() or not Path(save_to).parent.is_dir()):
        raise ValueError(f"save_to must name a file in a folder that exists, not {save_to}.")
    refuse_ignored(algo, settings)
    trainer = Trainer(configure(algo, env, seed=seed, preset=preset, settings=settings), policy)
    with Workers(workers) as pool:
        for _ in trainer.rounds(pool):
            pass
    if save_to is not None:
        trainer.save_agent(save_to)
    return trainer.best_agent()
