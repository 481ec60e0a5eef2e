"""Plays one chain of an agent, and writes it as an animated GIF."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from marl_nonstationary_envs.internal import write_atomically
from meta_bench.common.machine import check_memory
from meta_bench.common.overrides import env_changes
from meta_bench.run.sources import agent_and_config
from meta_bench.watch.animation import SIGNATURE, animated_gif
from meta_bench.watch.frames import chain_scenes
from meta_bench.watch.peer_choice import chosen_persona, task_with_learner


def watch(
    source: str,
    settings: Mapping[str, Any],
    out: Path,
    persona: str | None,
    learner: str | None,
    seed: int | None,
    env: str | None,
    against: str | None,
    trust_code: bool,
) -> str:
    """Write the GIF, and return a summary of the chain."""
    if out.suffix.lower() != ".gif":
        raise ValueError(f"--out must end in .gif, as in {out.stem or 'watch'}.gif.")
    if out.exists() and SIGNATURE not in out.read_bytes():
        raise ValueError(
            f"{out} exists, and lacks the mark of this command's animations. Move it away, or "
            "choose another --out."
        )
    changes = env_changes(settings)
    split = changes.pop("split", "test")
    if against and (learner or persona):
        raise ValueError("--against names the peer. Leave --learner and --persona out.")
    agent, config = agent_and_config(source, changes, env, [against] if against else [], trust_code)
    check_memory(config, 1, training=False)
    task, kind = task_with_learner(config.task.replace(split=split), learner, changes)
    index, peer = chosen_persona(task, kind, persona)
    out.parent.mkdir(parents=True, exist_ok=True)
    scenes = chain_scenes(agent, task, config.seed if seed is None else seed, index)
    title = f"{config.method.title} on {task.name}, with {against or peer}"
    write_atomically(out, animated_gif(scenes, task, title))
    auc = sum(scene.scores[0] for scene in scenes[1:])
    return f"{title}\nAUC of this chain: {auc:.2f}\nAnimation: {out}"
