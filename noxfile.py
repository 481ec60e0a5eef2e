"""The project's checks, each in a fresh environment. Run `nox`, or `nox -s NAME` for one."""

import nox

PINNED = ("--constraint", "constraints.txt")


@nox.session
def tests(session: nox.Session) -> None:
    """Run the tests. Arguments after `--` go to pytest."""
    session.install(*PINNED, "--editable", ".[test]")
    session.run("pytest", *(session.posargs or ["-n", "2"]))


@nox.session
def lint(session: nox.Session) -> None:
    """Run ruff on all code, and mypy on the source."""
    session.install(*PINNED, "--editable", ".[test]", "mypy", "ruff")
    session.run("ruff", "check")
    session.run("ruff", "format", "--check")
    session.run("mypy")
