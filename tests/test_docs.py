"""Runs the Python examples of the README and the docs, and checks their links."""

import json
import re
import subprocess
import sys

import pytest
from helpers import ROOT

from meta_agents import ALGORITHMS, configure

PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]


def examples(page):
    return re.findall(r"^```python\n(.*?)^```", page.read_text("utf-8"), re.M | re.S)


@pytest.mark.parametrize(  # `nox -s clients` runs that page, in an environment of its own.
    "page",
    [page for page in PAGES if examples(page) and page.stem != "clients"],
    ids=lambda page: page.name,
)
def test_a_pages_examples_run_in_order(page, tmp_path):
    (tmp_path / "example.py").write_text("\n".join(examples(page)), "utf-8")
    done = subprocess.run(
        [sys.executable, "example.py"], cwd=tmp_path, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!https?:|#)([^)#]+)", page.read_text("utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_the_install_from_git_names_both_packages_and_never_clones_this_checkout():
    assert re.search(
        r"pip install .*=packages/marl_nonstationary_envs.*#subdirectory=packages/meta_agents",
        (ROOT / "docs/extending.md").read_text("utf-8"),
    )
    (source,) = re.findall(r"git\+\{(\w+)", (ROOT / "noxfile.py").read_text())
    assert source == "_whole_repository"


def test_the_notebook_is_the_tutorial():
    cells = json.loads((ROOT / "docs/tutorial.ipynb").read_text("utf-8"))["cells"]
    forms = {"code": "```python\n{}\n```", "markdown": "{}"}
    text = "\n\n".join(forms[cell["cell_type"]].format("".join(cell["source"])) for cell in cells)
    assert text + "\n" == (ROOT / "docs/tutorial.md").read_text("utf-8"), "Run nox -s notebook."


def test_the_table_of_methods_by_games_says_what_the_methods_accept():
    own_game = "mpe2.simple_spread_v4:parallel_env"
    games = "ipd", "chicken", "pricing", "coin_game", "half_cheetah", own_game
    lines = (ROOT / "docs/methods.md").read_text("utf-8").partition("\n## ")[0].splitlines()
    rows = [line[2:-2].split(" | ") for line in lines if line.startswith("| `")][1:]
    said = {algo.strip("`"): cells for names, *cells in rows for algo in names.split(", ")}

    def accepts(algo, game):
        try:
            configure(algo, game, settings={"env.peer_lr": 0.1})
        except ValueError:
            return "No"
        return "Yes"

    assert said == {algo: [accepts(algo, game) for game in games] for algo in ALGORITHMS}
