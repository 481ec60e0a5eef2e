"""The project's checks, each in a fresh environment. Run `nox`, or `nox -s NAME` for one."""

import os
import re
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import nox

PINNED = ("--constraint", "constraints.txt")
MEMBERS = ("marl_nonstationary_envs", "meta_agents")
CLIENTS = ("torch", "torchrl", "supersuit", "stable-baselines3", "tianshou", "mpe2")
SITE_TOOLS = ("latex2mathml", "mkdocs", "mkdocstrings-python", "pygments", "ruff")
TO_THE_LEADERBOARD = (
    "eval tit_for_tat --population league --out league",
    "report league --leaderboard --plots leaderboard",
)
FOR_EVERY_ID = """
import gymnasium, marl_nonstationary_envs
recipes, first = open("recipes.py", encoding="utf-8").read(), "PeerLearningIPD-v0"
ids = [name for name in gymnasium.registry if name.startswith("PeerLearning")]
assert first in recipes and first in ids
for name in ids:
    needs_a_game = name.startswith("PeerLearning-v")
    game = '"game": "mpe2.simple_adversary_v3:parallel_env", ' if needs_a_game else ""
    exec(recipes.replace(first, name).replace("SETTINGS = {", "SETTINGS = {" + game), {})
    print(name, "works with every client")
"""


@nox.session
def tests(session: nox.Session) -> None:
    """Run the tests. Arguments after `--` go to pytest."""
    session.install(*PINNED, "--editable", ".[test]")
    session.run("pytest", *(session.posargs or ["-n", "2"]))


@nox.session
def lint(session: nox.Session) -> None:
    """Run ruff on all code, and mypy on the source."""
    session.install(*PINNED, "--editable", ".[test]", "mypy", "ruff", "types-tabulate")
    session.run("ruff", "check")
    session.run("ruff", "format", "--check")
    session.run("mypy")


@nox.session
def docs(session: nox.Session) -> None:
    """Build the manual into site/, and fail on any warning. `-- serve` shows it instead."""
    session.install("--no-compile", *PINNED, *SITE_TOOLS)
    session.run("mkdocs", *(session.posargs or ["build"]), "--strict")


@nox.session(default=False)
def notebook(session: nox.Session) -> None:
    """Write the tutorial's notebook from its page."""
    session.install(*PINNED, "jupytext")
    kernel = '{"kernelspec": {"name": "python3", "display_name": "Python 3", "language": "python"}}'
    session.run("jupytext", "--to", "ipynb", "--update-metadata", kernel, "docs/tutorial.md")


@nox.session
def benchmark_wheel(session: nox.Session) -> None:
    """Build both packages, and run the benchmark's docs against its wheel, with no torch."""
    session.install("build")
    with tempfile.TemporaryDirectory() as scratch:
        wheels = [_build(session, Path("packages", name), Path(scratch, name)) for name in MEMBERS]
        session.install(*PINNED, f"{wheels[0]}[mujoco]")
        examples = _examples("benchmark-your-algorithm")
        no_torch = "import importlib.util\nassert importlib.util.find_spec('torch') is None\n"
        cheetah = "import gymnasium\ngymnasium.make('PeerLearningHalfCheetah-v0').reset()\n"
        with session.chdir(scratch):
            Path("example.py").write_text("\n".join([no_torch, examples, cheetah]), "utf-8")
            session.run("python", "example.py")


@nox.session
def clients(session: nox.Session) -> None:
    """Run the recipes for TorchRL, SuperSuit with SB3, and Tianshou, on every id."""
    with tempfile.TemporaryDirectory() as scratch:
        # Tianshou needs an older filelock, which only the runner uses.
        pins = re.sub(r"filelock==.*\n", "", Path("constraints.txt").read_text())
        Path(scratch, "pins.txt").write_text(pins)
        benchmark = "./packages/marl_nonstationary_envs[mujoco]"
        session.install("--no-compile", "--constraint", f"{scratch}/pins.txt", benchmark, *CLIENTS)
        Path(scratch, "recipes.py").write_text(_examples("clients"), "utf-8")
        with session.chdir(scratch):
            session.run("python", "-c", FOR_EVERY_ID)


@nox.session
@nox.parametrize("source", ["wheel", "git"])
def install(session: nox.Session, source: str) -> None:
    """Run the main job outside the checkout, installed read-only, in an awkwardly named folder.

    It uses the smoke preset, unless you pass `-- --preset default`. "git" installs the last commit.
    """
    session.install("build")
    with tempfile.TemporaryDirectory(prefix="mes expériences ") as scratch:
        if source == "wheel":
            target = str(_build(session, Path(), Path(scratch, "dist")))
        else:
            target = f"git+{_whole_repository(session, Path(scratch, 'source')).as_uri()}"
        session.install(*PINNED, target)
        packages = [
            next(Path(session.virtualenv.location).rglob(f"site-packages/{name}"))
            for name in (*MEMBERS, "meta_bench")
        ]
        arguments = ["run", "--algo", "meta_mapg", "--env", "ipd", "--preset", "smoke"]
        with _read_only(packages), session.chdir(scratch):
            session.run(*_unprivileged(), "meta-bench", *arguments, *session.posargs, external=True)
            if not Path("runs/meta_mapg-ipd-seed0/adaptation.png").is_file():
                session.error("The run left no plot.")
            for command in TO_THE_LEADERBOARD:
                session.run(*_unprivileged(), "meta-bench", *command.split(), external=True)
        if any(next(package.rglob("*.nbi"), None) for package in packages):
            session.error("The install was not read-only: Numba wrote its cache there.")


def _examples(page: str) -> str:
    text = Path("docs", f"{page}.md").read_text("utf-8")
    return "\n".join(re.findall(r"^```python\n(.*?)^```", text, re.M | re.S))


def _whole_repository(session: nox.Session, folder: Path) -> Path:
    """The last commit's files as a new repository with one commit.

    pip must never clone this checkout: if it is shallow, git can fetch until memory runs out.
    """
    archive = folder.with_suffix(".zip")
    session.run("git", "archive", "--output", str(archive), "HEAD", external=True)
    shutil.unpack_archive(archive, folder)
    identity = (
        "-c",
        "user.name=nox",
        "-c",
        "user.email=nox@localhost",
        "-c",
        "commit.gpgsign=false",
    )
    for command in (["init"], ["add", "--force", "."], ["commit", "--message", "Snapshot"]):
        session.run("git", "-C", str(folder), *identity, *command, external=True, silent=True)
    return folder


def _build(session: nox.Session, project: Path, out: Path) -> Path:
    """Build the sdist, and the wheel from it. Return the wheel."""
    session.run("python", "-m", "build", "--outdir", str(out), str(project), silent=True)
    (_,), (wheel,) = out.glob("*.tar.gz"), out.glob("*.whl")
    return wheel


@contextmanager
def _read_only(folders: list[Path]) -> Iterator[None]:
    modes = {path: path.stat().st_mode for top in folders for path in (top, *top.rglob("*"))}
    try:
        for path, mode in modes.items():
            path.chmod(mode & ~0o222)
        yield
    finally:
        for path, mode in modes.items():
            path.chmod(mode)


def _unprivileged() -> list[str]:
    """Root ignores file modes, so as root give up that power for the command."""
    is_root = hasattr(os, "geteuid") and os.geteuid() == 0
    return (
        ["setpriv", "--bounding-set=-dac_override", "--inh-caps=-dac_override"] if is_root else []
    )
