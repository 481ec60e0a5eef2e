"""Times this code beside release de000d7, which it takes from the clone's history.

Run it on an idle machine: python benchmarks/speed/against_release.py [WORD ...]
It takes about fifteen minutes. With words, it measures only the rows that contain one of them.
"""

import io
import json
import os
import statistics
import subprocess
import sys
import tarfile
import tempfile
import time
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path

RELEASE = "de000d7"
HERE = Path(__file__).resolve().parent
SOURCES = ("benchmarks", "packages/marl_nonstationary_envs/src", "packages/meta_agents/src")
MAIN_JOB = ("run", "--algo", "meta_mapg", "--env", "ipd")


@dataclass(frozen=True)
class Tree:
    """One version of the code, with a folder for its runs and its compiled kernels."""

    root: Path
    scratch: Path

    def python(self, *arguments: object, cache: str = "kernels") -> str:
        paths = os.pathsep.join(str(self.root / source) for source in SOURCES)
        variables = os.environ | {"PYTHONPATH": paths, "NUMBA_CACHE_DIR": str(self.scratch / cache)}
        command = [sys.executable, *map(str, arguments)]
        done = subprocess.run(command, cwd=self.scratch, env=variables, capture_output=True)
        if done.returncode:
            sys.exit(done.stderr.decode())
        return done.stdout.decode()

    def seconds(self, *arguments: object, cache: str = "kernels") -> float:
        """The wall time of a `meta-bench` command."""
        start = time.perf_counter()
        self.python("-m", "meta_bench", *arguments, cache=cache)
        return time.perf_counter() - start


def probe(*name: str) -> Callable[[Tree], float]:
    def measure(tree: Tree) -> float:
        if not (tree.scratch / "kernels").exists():  # Compiling would add to the memory.
            tree.seconds(*MAIN_JOB, "--preset", "smoke")
        return float(tree.python(HERE / "probes.py", *name))

    return measure


def warm(tree: Tree, *arguments: str) -> float:
    return statistics.median([tree.seconds(*arguments) for _ in range(4)][1:])


def main_job(tree: Tree, seed: int = 0) -> float:
    """From start to plot, with nothing compiled beforehand, as after an install."""
    return tree.seconds(*MAIN_JOB, "--seed", seed, "--out", f"seed{seed}", cache=f"cold{seed}")


def main_job_score(today: Tree, tree: Tree) -> float:
    """Today's code scores both, as the release has no `large`. Its slow job gets one seed."""
    scores = []
    for seed in range(3 if tree == today else 1):
        if not (run := tree.scratch / f"seed{seed}").exists():
            main_job(tree, seed)
        test = today.python("-m", "meta_bench", "eval", run, "--population", "large", "--json")
        scores.append(json.loads(test)["auc"])
    return statistics.mean(scores)


def rows(today: Tree) -> dict[str, Callable[[Tree], float]]:
    return {
        "The main job from start to plot, s": main_job,
        "The main job's test AUC on `large`": partial(main_job_score, today),
        "An IPD chain with a table, ms": probe("table_chain", "ipd"),
        "A Coin Game chain with a table, ms": probe("table_chain", "coin_game"),
        "An IPD chain with a 16-unit LSTM, ms": probe("recurrent_chain", "ipd"),
        "A Coin Game chain with a 16-unit LSTM, ms": probe("recurrent_chain", "coin_game"),
        "A `paper` chain with its meta-gradient, passes": probe("paper_chain"),
        "A worker's memory, MB": probe("worker_memory"),
        "A warm `smoke` run, s": lambda tree: warm(tree, *MAIN_JOB, "--preset", "smoke"),
        "`meta-bench eval meta_mapg_ipd`, s": lambda tree: warm(tree, "eval", "meta_mapg_ipd"),
        "A single cheetah's step, over bare MuJoCo's": probe("single_cheetah"),
        "Cheetah training's gain from a second core": probe("second_core"),
    }


def main(words: list[str]) -> None:
    root = HERE.parents[1]
    archive = subprocess.run(["git", "archive", RELEASE, *SOURCES], cwd=root, capture_output=True)
    if archive.returncode:
        sys.exit(f"Commit {RELEASE} is not in this clone's history. Use a full clone.")
    with tempfile.TemporaryDirectory() as name:
        with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
            files.extractall(Path(name, RELEASE), filter="data")
        release, today = Tree(Path(name, RELEASE), Path(name, RELEASE)), Tree(root, Path(name))
        print(f"| | Release {RELEASE} | Today |\n|---|---|---|")
        for label, measure in rows(today).items():
            if not words or any(word in label for word in words):
                cells = [f"{measure(tree):.3g}".replace("nan", "") for tree in (release, today)]
                print(f"| {label} | {cells[0]} | {cells[1]} |", flush=True)


if __name__ == "__main__":
    main(sys.argv[1:])
