"""The promises that hold the monorepo together."""

import ast
import graphlib
import re
import tomllib

import pytest
from helpers import ROOT
from packaging.requirements import Requirement

import marl_nonstationary_envs
import meta_agents
import meta_bench
from marl_nonstationary_envs import internal, white_box
from marl_nonstationary_envs._support import checks, files, importing

PACKAGES = ROOT / "packages"


def project(folder):
    return tomllib.loads((folder / "pyproject.toml").read_text())["project"]


def imports_in(path):
    for node in ast.walk(ast.parse(path.read_text("utf-8"))):
        if isinstance(node, ast.ImportFrom):
            yield from ((node.module, alias.name) for alias in node.names)
        elif isinstance(node, ast.Import):
            yield from ((alias.name, None) for alias in node.names)


def imports_under(folder):
    return [found for path in folder.rglob("*.py") for found in imports_in(path)]


def test_imports_go_one_way_and_agents_use_only_the_public_api():
    sources = (PACKAGES / "marl_nonstationary_envs").rglob("*.py")
    always_loaded = [path for path in sources if path.stem != "paused_learning"]
    used = {module.split(".")[0] for path in always_loaded for module, _ in imports_in(path)}
    assert not used & {"torch", "numba", "scipy", "meta_agents", "meta_bench"}
    public = {
        m.__name__: getattr(m, "__all__", vars(m))
        for m in (marl_nonstationary_envs, white_box, checks, files, importing, internal)
    }
    for module, name in imports_under(PACKAGES / "meta_agents"):
        assert not module.startswith("meta_bench")
        if module.startswith("marl_nonstationary_envs"):
            assert name in public[module]


@pytest.mark.parametrize(
    ("folder", "layers"),
    [
        (
            PACKAGES / "marl_nonstationary_envs/src/marl_nonstationary_envs",
            "_support peers populations sparring arena games chain scoring interfaces",
        ),
        (
            PACKAGES / "meta_agents/src/meta_agents",
            "configuration kernels policies gradients rules training algorithms storage",
        ),
        (ROOT / "benchmarks/meta_bench", "common run sweep report watch tournament"),
    ],
)
def test_no_folder_imports_from_one_above_it(folder, layers):
    order = layers.split()
    assert sorted(order) == sorted(path.parent.name for path in folder.glob("*/__init__.py"))
    for index, layer in enumerate(order):
        above = tuple(f"{folder.name}.{name}" for name in order[index + 1 :])
        assert [name for name, _ in imports_under(folder / layer) if name.startswith(above)] == []


def test_no_import_runs_in_a_circle():
    """Those inside functions and under `TYPE_CHECKING` count too."""
    files = {}
    for root in (*PACKAGES.glob("*/src"), ROOT / "benchmarks"):
        for path in root.glob("m*/**/*.py"):
            name = ".".join(path.relative_to(root).with_suffix("").parts)
            files[name.removesuffix(".__init__")] = path
    graph = {
        name: {f"{x}.{y}" if f"{x}.{y}" in files else x for x, y in imports_in(path)} & files.keys()
        for name, path in files.items()
    }
    assert "marl_nonstationary_envs.task" in graph["marl_nonstationary_envs.chain.chain"]
    graphlib.TopologicalSorter(graph).prepare()


def test_one_function_asks_whether_a_game_is_a_users():
    """A game says whether it `is_finite`. Nothing asks its class, or looks into a task's name."""
    for path in [*PACKAGES.rglob("*.py"), *ROOT.glob("benchmarks/meta_bench/**/*.py")]:
        if path.parent.name not in ("games", "own"):
            asking = r'":" in (\w+\.)*(task\.name|env)\b|game, (Finite|Own)Game'
            assert not re.search(asking, path.read_text("utf-8")), path


def test_only_a_games_module_and_presets_know_its_name():
    names = set(marl_nonstationary_envs.GAME_NAMES)
    for path in [*PACKAGES.rglob("*.py"), *ROOT.glob("benchmarks/meta_bench/**/*.py")]:
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.Compare):
                compared = {x.value for x in ast.walk(node) if isinstance(x, ast.Constant)}
                assert not compared & names, path


@pytest.mark.parametrize("package", [marl_nonstationary_envs, meta_agents])
def test_the_bundle_declares_what_its_members_do(package):
    bundle, member = project(ROOT), project(PACKAGES / package.__name__)
    others = {need for need in member["dependencies"] if not need.startswith("marl-")}
    assert others <= set(bundle["dependencies"])
    for extra, needs in member["optional-dependencies"].items():
        assert bundle["optional-dependencies"][extra] == needs


def test_the_version_is_declared_once(cli):
    declared = PACKAGES / "marl_nonstationary_envs/src/marl_nonstationary_envs/version.py"
    for folder in (ROOT, PACKAGES / "marl_nonstationary_envs", PACKAGES / "meta_agents"):
        source = tomllib.loads((folder / "pyproject.toml").read_text())["tool"]["hatch"]["version"]
        assert (folder / source["path"]).resolve() == declared.resolve()
    for package in (marl_nonstationary_envs, meta_agents, meta_bench):
        assert package.__version__ == "0.2.0"
    assert cli("--version").stdout.endswith("version 0.2.0\n")


@pytest.mark.parametrize(
    ("library", "version", "allowed"),
    [
        ("gymnasium", "1.2.2", True),  # RLlib 2.61 pins it.
        ("filelock", "3.23.0", False),  # It finds every folder locked where there is no flock.
    ],
)
def test_bounds_on_libraries(library, version, allowed):
    for folder in (ROOT, PACKAGES / "marl_nonstationary_envs", PACKAGES / "meta_agents"):
        for need in map(Requirement, project(folder)["dependencies"]):
            assert need.name != library or (version in need.specifier) == allowed


def test_ci_calls_the_readmes_test_command():
    (command,) = re.findall(r"^python3 .*pytest.*$", (ROOT / "README.md").read_text("utf-8"), re.M)
    assert command in (ROOT / ".ci/run").read_text()
