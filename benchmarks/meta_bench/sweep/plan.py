"""What a study would play, for `sweep --dry-run`."""

from collections.abc import Sequence

from marl_nonstationary_envs import Task
from marl_nonstationary_envs.internal import aligned, millions
from meta_agents import Config
from meta_bench.sweep.study import Cell
from meta_bench.sweep.sweeping import pending_cells


def sweep_plan(cells: Sequence[Cell]) -> str:
    """A table of the cells and their budgets. They are checked, and nothing is written."""
    pending = pending_cells(cells)
    unfinished = {cell.folder.path for cell in pending}
    one_for_each_task = {cell.config.task: cell for cell in cells}  # New seeds share their task.
    steps = {task: _steps(cell) for task, cell in one_for_each_task.items()}
    rows = [["cell", "state", "evals", "chains", "training steps", "scoring steps"]]
    for cell in cells:
        state = "started" if cell.folder.started else "new"
        labels = str(cell.folder.path), state if cell.folder.path in unfinished else "finished"
        budget = f"{cell.config.budget:,}", *map(millions, steps[cell.config.task])
        rows.append([*labels, ", ".join(cell.evals) or "-", *budget])
    chains = sum(cell.config.budget for cell in pending)
    training, scoring = (sum(steps[cell.config.task][i] for cell in pending) for i in (0, 1))
    return (
        f"{aligned(rows, labels=3)}\n\nOf {len(cells)} cells, {len(pending)} are left to run. "
        f"Their budgets add up to {chains:,} training chains, with {millions(training)} steps. "
        f"Validation, tests and evals play {millions(scoring)} more."
    )


def _steps(cell: Cell) -> tuple[int, int]:
    """The steps of its training chains, and those of its validations, its test and its evals."""
    config, train = cell.config, cell.config.train
    training = config.budget * config.training_task.steps_per_chain if config.budget else 0
    tested = cell.parts() if cell.test else []
    tests = sum(scoring_steps(x.task, "test", train.test_chains) for _, x in tested)
    validation = scoring_steps(config.task, "val", train.validation_chains)
    return training, validations_of(config) * validation + tests


def validations_of(config: Config) -> int:
    """The last outer step validates, and so does each earlier one that passes a multiple."""
    train = config.train
    earlier = max(config.budget - 1, 0) // train.chains_per_step
    return 1 + min(earlier, earlier * train.chains_per_step // train.validate_every)


def scoring_steps(task: Task, split: str, repeats: int) -> int:
    """The steps of a score with this many chains for each persona, or with 0 the usual number."""
    repeats = repeats or task.personas.chains_per_persona or task.game.chains_per_persona
    return len(task.personas.indices(split)) * repeats * task.steps_per_chain
