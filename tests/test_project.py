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


ENVS = PACKAGES / "marl_nonstationary_envs/src/marl_nonstationary_envs"
AGENTS = PACKAGES / "meta_agents/src/meta_agents"
RUNNER = ROOT / "benchmarks/meta_bench"


def test_the_benchmark_needs_no_torch_and_no_compiler():
    loaded_on_demand = {"paused_learning", "compiling", "caching"}
    always_loaded = [path for path in ENVS.rglob("*.py") if path.stem not in loaded_on_demand]
    used = {module.split(".")[0] for path in always_loaded for module, _ in imports_in(path)}
    assert not used & {"torch", "jax", "numba", "meta_agents", "meta_bench"}
    assert all("entry-points" not in project(folder) for folder in (ROOT, *PACKAGES.iterdir()))


@pytest.mark.parametrize(
    ("folder", "below", "also"),
    [
        (AGENTS, [ENVS], {"kernels.compiling", "kernels.loops"}),  # These load Numba.
        (RUNNER, [ENVS, AGENTS], {"exact"}),
    ],
)
def test_a_package_uses_only_the_public_names_and_internal_of_those_below(folder, below, also):
    ours = {tree.name for tree in (ENVS, AGENTS, RUNNER)} - {folder.name}
    for module, _ in imports_under(folder):
        package, _, inner = module.partition(".")
        if package in ours:
            assert package in [tree.name for tree in below]
            assert inner in {"", "arena", "white_box", "internal", *also}


@pytest.mark.parametrize(
    ("folder", "layers"),
    [
        (
            ENVS,
            "_support agent trajectory kernels peers populations sparring arena imported_agents "
            "games text chain task_checks task functional scoring interfaces",
        ),
        (
            AGENTS,
            "configuration kernels policies gradients rules training algorithms storage trainer "
            "exact",
        ),
        (RUNNER, "common run sweep report watch tournament scorecard"),
    ],
)
def test_no_layer_imports_from_one_above_it(folder, layers):
    order = layers.split()
    assert {path.parent.name for path in folder.glob("*/__init__.py")} <= set(order)
    for index, layer in enumerate(order):
        files = [*(folder / layer).rglob("*.py"), *folder.glob(f"{layer}.py")]
        modules = [module.split(".") for path in files for module, _ in imports_in(path)]
        used = {parts[1] for parts in modules if parts[0] == folder.name and len(parts) > 1}
        assert files
        assert not used & set(order[index + 1 :]), layer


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
    assert "marl_nonstationary_envs.task" in graph["marl_nonstationary_envs.scoring.evaluation"]
    graphlib.TopologicalSorter(graph).prepare()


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
    assert cli("--version").stdout.endswith(f"version {marl_nonstationary_envs.__version__}\n")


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
