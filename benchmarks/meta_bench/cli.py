"""The command line. Each command imports what it needs, so that `--help` answers at once."""

import atexit
import gc
import io
import os
import sys
from pathlib import Path
from typing import Any

import click

from meta_bench.common.errors import EXPECTED, came_through_user_code, describe, short_warnings

_FOLDER = click.Path(file_okay=False, path_type=Path)
_FILE = click.Path(dir_okay=False, path_type=Path)
_AGENT_HELP = (
    "An AGENT is a run folder, an agent file, a trained agent or a script from `meta-bench list`, "
    "or your own as module:object."
)
_set_option = click.option(
    "--set", "assignments", multiple=True, metavar="KEY=VALUE", help="Change a setting. Repeatable."
)
_workers_option = click.option(
    "--workers",
    type=click.IntRange(1, 1024),
    help="Processes to use; by default as many as cores and memory allow. It changes no result.",
)
_population_option = click.option(
    "--population", metavar="NAME", help="league, arena, ... Short for --set env.population=NAME."
)
_trust_option = click.option(
    "--trust-code", is_flag=True, help="Import code that came with the run, in its folder."
)
_agents_game_option = click.option(
    "--env", help="The game, if the agents do not say. A script plays the first that has it."
)
_personas_option = click.option(
    "--personas", type=click.IntRange(1), help="Play only a balanced sample of this many."
)
_label_option = click.option("--label", help="What plots and reports call this result.")
_json_option = click.option("--json", "as_json", is_flag=True, help="Print the scores as JSON.")
_own_seed_option = click.option("--seed", type=click.IntRange(0), help="By default the run's own.")


class _Commands(click.Group):
    def main(self, *arguments: Any, **options: Any) -> Any:
        # Redirected on Windows, the output has a code page with no Greek letters.
        if isinstance(sys.stdout, io.TextIOWrapper) and sys.stdout.errors == "strict":
            sys.stdout.reconfigure(errors="backslashreplace")
        return super().main(*arguments, **options)

    def invoke(self, ctx: click.Context) -> Any:
        # So that module:object finds the user's files. Those in a run's folder are not theirs.
        if os.getcwd() not in sys.path and not Path("run.json").exists():
            sys.path.append(os.getcwd())
        atexit.register(gc.freeze)  # Python's last search for garbage takes a third of a second.
        ctx.with_resource(short_warnings())
        try:
            return super().invoke(ctx)
        except KeyboardInterrupt as error:
            click.echo(" ".join(["\nInterrupted.", *getattr(error, "__notes__", [])]), err=True)
            raise SystemExit(130) from None
        except EOFError as error:  # Click would print "Aborted!" and no more.
            raise RuntimeError("A file or a pipe ended early.") from error
        except EXPECTED as error:
            if isinstance(error, BrokenPipeError) or came_through_user_code(error):
                raise
            raise click.ClickException(describe(error)) from None


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(package_name="meta-bench")
def main() -> None:
    """Train and score agents against peers that learn while they play."""


@main.command()
@click.option("--algo", help="A name from `meta-bench list`, or your own as module:object.")
@click.option("--env", help="A game from `meta-bench list`, a PettingZoo id, or module:factory.")
@_population_option
@click.option("--seed", type=click.IntRange(0), help="By default 0.")
@click.option("--steps", metavar="N", help="The budget in environment steps, such as 10M.")
@click.option("--preset", help="smoke, default or paper.")
@click.option(
    "--config",
    "config_file",
    type=click.Path(exists=True, dir_okay=False, path_type=Path),
    help="A TOML file of settings, laid over the preset.",
)
@_set_option
@_workers_option
@click.option("--out", type=_FOLDER, help="The run folder; by default a new one under runs/.")
@click.option("--resume", is_flag=True, help="Go on with the run in that folder.")
@_trust_option
@_label_option
@click.option("--tensorboard", is_flag=True, help="Log to TensorBoard too.")
@click.option("--no-test", is_flag=True, help="For tuning: show the validation score, and stop.")
@click.option("--dry-run", is_flag=True, help="List each setting and its origin, and run nothing.")
def run(
    config_file: Path | None,
    assignments: tuple[str, ...],
    population: str | None,
    steps: str | None,
    workers: int | None,
    label: str | None,
    tensorboard: bool,
    no_test: bool,
    dry_run: bool,
    **request: Any,
) -> None:
    """Train an agent, select it on the validation personas, and test it."""
    from meta_bench.common.machine import training_workers
    from meta_bench.common.overrides import parse_assignments, read_toml, settings_of_file
    from meta_bench.common.summary import score_table, title_of
    from meta_bench.run.request import requested_run, settings_table
    from meta_bench.run.running import execute

    filed = settings_of_file(read_toml(config_file), config_file) if config_file else {}
    assigned = parse_assignments(assignments, population)
    budget = {} if steps is None else {"train.steps": steps}
    if budget.keys() & assigned.keys():
        raise ValueError("--steps is short for --set train.steps. Give one of them.")
    config, folder = requested_run(settings=filed | assigned | budget, **request)
    if dry_run:
        if request["resume"] and folder.started:
            folder.check_same_run(config)
        given = {str(config_file): filed, "--set": assigned, "--steps": budget}
        given["--population"] = parse_assignments((), population)
        click.echo(settings_table(config, given))
        return
    results = execute(
        config,
        folder,
        workers=workers or training_workers(config),
        resume=request["resume"],
        label=label,
        tensorboard=tensorboard,
        test=not no_test,
    )
    title = f"\n{title_of(results)} on {results['env']}, seed {results['seed']}"
    if no_test:
        best = results["val"]
        click.echo(f"{title}: validation AUC {best['auc']:.2f}, after {best['chains']:,} chains")
        click.echo(f'To test it: meta-bench run --resume --out "{folder.path}"')
    else:
        click.echo(f"{title}, test personas\n{score_table(results['test'])}")
        click.echo(f"\nRun folder: {folder.path}")
        if folder.plot.exists():
            click.echo(f"Plot:       {folder.plot}")


@main.command("eval", epilog=_AGENT_HELP)
@click.argument("agent")
@click.option("--against", metavar="AGENT", multiple=True, help="Seat it as the peer. Repeatable.")
@_agents_game_option
@_population_option
@_set_option
@_own_seed_option
@_workers_option
@_json_option
@_personas_option
@click.option("--out", type=_FOLDER, help="Save the result in this new folder, for `report`.")
@click.option("--record", type=_FOLDER, help="Write tidy tables and a figure into this new folder.")
@click.option(
    "--tables", metavar="NAME,...", help="Record only some of steps, visits and policies."
)
@_label_option
@_trust_option
def evaluate(
    agent: str, assignments: tuple[str, ...], population: str | None, as_json: bool, **options: Any
) -> None:
    """Score an agent, under other env.* settings if you like."""
    from marl_nonstationary_envs.internal import strict_json
    from meta_bench.common.overrides import parse_assignments
    from meta_bench.common.summary import score_table
    from meta_bench.run.rescoring import rescore

    test = rescore(agent, parse_assignments(assignments, population), **options)
    click.echo(strict_json(test) if as_json else score_table(test))


@main.command(epilog=_AGENT_HELP)
@click.argument("agent")
@click.option("--only", metavar="ROW,...", help="Play only these rows, such as seen,long_run.")
@_personas_option
@_agents_game_option
@_population_option
@_set_option
@click.option("--seed", type=click.IntRange(0), default=0)
@click.option("--out", type=_FOLDER, help="Where to write; by default a folder under scorecards/.")
@_label_option
@_workers_option
@_json_option
@_trust_option
def scorecard(
    agent: str, assignments: tuple[str, ...], population: str | None, as_json: bool, **options: Any
) -> None:
    """Score an agent against every kind of opponent. Run it again to resume.

    The rows are seen, unseen, frozen, long_run, neural, arena, rivals, itself and exploiter.
    """
    from marl_nonstationary_envs.internal import strict_json
    from meta_bench.common.overrides import parse_assignments
    from meta_bench.scorecard.command import named_scorecard

    card, out = named_scorecard(agent, parse_assignments(assignments, population), **options)
    click.echo(strict_json(card.to_dict()) if as_json else card)
    click.echo(f"Tables and figure: {out}", err=True)


@main.command(epilog=_AGENT_HELP)
@click.argument("agent")
@click.option("--against", metavar="AGENT", help="Seat it as the peer.")
@click.option("--persona", metavar="TYPE:N", help="A type, a number from 0, or both. By default 0.")
@click.option("--learner", metavar="NAME", help="One of the game's league, or a peer rule.")
@_agents_game_option
@_population_option
@_set_option
@_own_seed_option
@click.option("--out", type=_FILE, default="watch.gif", show_default=True, help="Where to write.")
@_trust_option
def watch(agent: str, assignments: tuple[str, ...], population: str | None, **options: Any) -> None:
    """Play one chain against a test persona, and write it as an animated GIF."""
    from meta_bench.common.overrides import parse_assignments
    from meta_bench.watch import watch

    click.echo(watch(agent, parse_assignments(assignments, population), **options))


@main.command(epilog=_AGENT_HELP)
@click.argument("agents", metavar="AGENT...", nargs=-1, required=True)
@_agents_game_option
@_set_option
@click.option(
    "--chains", type=click.IntRange(2, 100_000), default=16, show_default=True, help="Of each pair."
)
@click.option("--seed", type=click.IntRange(0), default=0)
@click.option(
    "--out", type=_FOLDER, default="tournament", show_default=True, help="Where to write."
)
@_workers_option
@_trust_option
def tournament(agents: tuple[str, ...], assignments: tuple[str, ...], **options: Any) -> None:
    """Play every pair of agents in both seats, and each against itself. Run it again to resume."""
    from meta_bench.common.overrides import parse_assignments
    from meta_bench.tournament import run_tournament

    click.echo(run_tournament(agents, parse_assignments(assignments), **options))


@main.command()
@click.argument("learners", metavar="LEARNER...", nargs=-1, required=True)
@click.option("--env", default="ipd", show_default=True, help="A matrix game of two players.")
@_set_option
@click.option("--lr", type=float, default=25.0, show_default=True, help="The step size.")
@click.option("--updates", type=click.IntRange(1, 100_000), default=300, show_default=True)
@click.option(
    "--pairs", type=click.IntRange(2), default=1024, show_default=True, help="In each cell."
)
@click.option("--seed", type=click.IntRange(0), default=0)
@click.option("--out", type=_FOLDER, default="exact", show_default=True, help="Where to write.")
def exact(learners: tuple[str, ...], assignments: tuple[str, ...], **options: Any) -> None:
    """Play every pair of learners that see exact values and gradients.

    A LEARNER is naive, lola, sos, m_maml, m_fos, or your own function as module:object.
    """
    from meta_bench.common.overrides import parse_assignments
    from meta_bench.exact import run_exact

    click.echo(run_exact(learners, parse_assignments(assignments), **options))


@main.command(epilog=_AGENT_HELP)
@click.argument("agent")
@click.option(
    "--matches",
    type=click.IntRange(2, 10_000),
    default=30,
    show_default=True,
    help="With each bot.",
)
@click.option("--seed", type=click.IntRange(0), default=0)
@_workers_option
@_json_option
@_trust_option
def roshambo(agent: str, as_json: bool, **options: Any) -> None:
    """Score a rock-paper-scissors agent against the RoShamBo bots, by their published protocol."""
    from marl_nonstationary_envs.internal import strict_json
    from meta_bench.roshambo import play_protocol, protocol_table

    results = play_protocol(agent, **options)
    click.echo(strict_json(results) if as_json else protocol_table(results))


@main.command()
@click.argument("study", type=click.Path(exists=True, dir_okay=False, path_type=Path))
@click.option(
    "--seeds", type=click.IntRange(1, 10_000), help="Run seeds 0 to N-1, not the study's."
)
@click.option("--out", type=_FOLDER, help="By default runs/ and the study's name.")
@_workers_option
@click.option("--ray", "address", metavar="ADDRESS", help="Use the Ray cluster at this address.")
@click.option("--no-test", is_flag=True, help="For tuning: rank the settings by validation alone.")
@click.option("--dry-run", is_flag=True, help="List the cells and their budgets, and run nothing.")
def sweep(
    study: Path,
    seeds: int | None,
    out: Path | None,
    workers: int | None,
    address: str | None,
    no_test: bool,
    dry_run: bool,
) -> None:
    """Run every cell of a study file. Run it again to finish what is left."""
    from meta_bench.sweep.plan import sweep_plan
    from meta_bench.sweep.study import read_study
    from meta_bench.sweep.sweeping import run_sweep
    from meta_bench.sweep.tuning import write_tuning

    out = out or Path("runs", study.stem)
    cells = read_study(study, out, seeds, test=not no_test)
    if dry_run:
        click.echo(sweep_plan(cells))
        return
    if failures := run_sweep(cells, workers, address):
        lines = "".join(f"\n  {path}: {reason}" for path, reason in failures.items())
        raise click.ClickException(
            f"{len(failures)} cell(s) failed. Run the same command to try them again.{lines}"
        )
    if no_test:
        click.echo(write_tuning(cells, out))
    else:
        click.echo(f'All cells are finished. Next: meta-bench report "{out}"')


@main.command()
@click.argument(
    "folders",
    metavar="DIR...",
    nargs=-1,
    required=True,
    type=click.Path(exists=True, path_type=Path),
)
@click.option("--out", type=_FOLDER, default="report", show_default=True, help="Where to write.")
@click.option("--plots", metavar="NAME,...", help="Draw only these, or none. By default all.")
@click.option(
    "--interval",
    type=click.Choice(["seeds-and-personas", "seeds"], case_sensitive=False),
    help="What the 95% intervals are over. By default seeds and personas.",
)
@click.option("--methods", metavar="NAME,...", help="Show only these algorithms or labels.")
@click.option("--baseline", metavar="NAME", help="Give differences from it, and not from the best.")
@click.option("--leaderboard", is_flag=True, help="Put league scores beside the published rows.")
def report(folders: tuple[Path, ...], out: Path, **options: Any) -> None:
    """Turn the results under each DIR into Markdown and LaTeX tables, CSV files and plots."""
    from meta_bench.report import write_report

    click.echo(write_report(folders, out, **options))
    click.echo(f"Report: {out / 'report.md'}")


@main.command()
@click.option("--env", required=True, help="A game from `meta-bench list`, or module:factory.")
@click.option(
    "--out", type=_FILE, default="personas.npz", show_default=True, help="The file to write."
)
@click.option(
    "--runs",
    type=click.IntRange(3, 1000),
    default=15,
    show_default=True,
    help="Independent self-play runs.",
)
@click.option(
    "--updates", type=click.IntRange(1), default=30, show_default=True, help="Of each run."
)
@click.option("--seed", type=click.IntRange(0), default=0)
@_set_option
@_workers_option
def personas(env: str, assignments: tuple[str, ...], workers: int | None, **plan: Any) -> None:
    """Train a population by self-play, and save it for --population."""
    from meta_bench.common.limits import most_workers
    from meta_bench.common.overrides import parse_assignments
    from meta_bench.run.personas import train_personas

    settings = parse_assignments(assignments)
    click.echo(train_personas(env, settings, workers=workers or most_workers(), **plan))


@main.command()
@click.option("--env", required=True, help="Your game, as a PettingZoo id or module:factory.")
@_population_option
@_set_option
@click.option("--seed", type=click.IntRange(0), default=0)
def check(env: str, assignments: tuple[str, ...], population: str | None, seed: int) -> None:
    """Say in about a minute whether a game is worth a study."""
    from meta_bench.check import game_check
    from meta_bench.common.overrides import parse_assignments

    for section in game_check(env, parse_assignments(assignments, population), seed):
        click.echo(f"{section}\n")


@main.command("list")
@click.option("--settings", is_flag=True, help="List the keys of --set, with their defaults.")
def list_names(settings: bool) -> None:
    """List the algorithms, games, presets, populations, peer rules, trained agents and scripts."""
    from meta_bench.listing import names_text, settings_text

    click.echo(settings_text() if settings else names_text())
