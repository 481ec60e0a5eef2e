"""The command line. Each command imports what it needs, so that `--help` answers at once."""

import os
import sys
from pathlib import Path
from typing import Any

import click

from meta_bench import __version__
from meta_bench.errors import EXPECTED, came_through_user_code, describe

_FOLDER = click.Path(file_okay=False, path_type=Path)
_set_option = click.option(
    "--set", "assignments", multiple=True, metavar="KEY=VALUE", help="Change a setting. Repeatable."
)
_workers_option = click.option(
    "--workers",
    type=click.IntRange(1, 1024),
    help="Processes to use; by default one per core. It never changes a result.",
)


class _Commands(click.Group):
    def invoke(self, ctx: click.Context) -> Any:
        if os.getcwd() not in sys.path:
            sys.path.append(os.getcwd())  # so that module:object finds the user's files
        try:
            return super().invoke(ctx)
        except KeyboardInterrupt as error:
            click.echo(" ".join(["\nInterrupted.", *getattr(error, "__notes__", [])]), err=True)
            raise SystemExit(130) from None
        except EXPECTED as error:
            if isinstance(error, BrokenPipeError) or came_through_user_code(error):
                raise
            raise click.ClickException(describe(error)) from None


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(__version__)
def main() -> None:
    """Train and score agents against peers that learn while they play."""


@main.command()
@click.option("--algo", help="A name from `meta-bench list`, or module:object for your own.")
@click.option("--env", help="A game from `meta-bench list`.")
@click.option("--seed", type=click.IntRange(0), help="By default 0.")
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
@click.option("--label", help="What plots and reports call this run.")
@click.option("--tensorboard", is_flag=True, help="Log to TensorBoard too.")
def run(workers: int | None, label: str | None, tensorboard: bool, **request: Any) -> None:
    """Train an agent, select it on the validation personas, and test it."""
    from meta_bench.run_request import available_cores, requested_run
    from meta_bench.running import execute, title_of
    from meta_bench.summary import score_table

    config, folder = requested_run(**request)
    results = execute(
        config,
        folder,
        workers=workers or min(available_cores(), config.train.chains_per_step),
        resume=request["resume"],
        label=label,
        tensorboard=tensorboard,
    )
    click.echo(f"\n{title_of(results)} on {results['env']}, seed {results['seed']}, test personas")
    click.echo(score_table(results["test"]))
    click.echo(f"\nRun folder: {folder.path}\nPlot:       {folder.plot}")
