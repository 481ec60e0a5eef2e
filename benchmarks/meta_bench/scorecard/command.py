"""The scorecard of an agent that the command line names."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from meta_agents.internal import task_arguments, task_from_settings
from meta_bench.common.overrides import env_changes
from meta_bench.run.folder import slug
from meta_bench.run.sources import AgentSource, common_game, common_rules
from meta_bench.scorecard import Scorecard, scorecard


def named_scorecard(
    name: str,
    settings: Mapping[str, Any],
    env: str | None,
    out: Path | None,
    label: str | None,
    trust_code: bool,
    **options: Any,
) -> tuple[Scorecard, Path]:
    """The scorecard and its folder. A trained agent brings its game's rules, but not its sizes."""
    source, changes = AgentSource(name, trust_code), env_changes(settings)
    game, rules = common_game([source], env), common_rules([source], changes)
    given = {key: x for key, x in task_arguments(rules | changes).items() if x is not None}
    task = task_from_settings(game, given)
    agent = source.agent(task)
    out = out or Path("scorecards", slug(f"{source.name}-{task.name}"))
    label, digest = label or source.name, source.digest(agent)
    return scorecard(agent, game, out=out, label=label, digest=digest, **options, **given), out
