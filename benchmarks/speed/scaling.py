"""How training's time and memory grow with K, H and L, and over a long run.

Run it on an idle machine: python benchmarks/speed/scaling.py
"""

import multiprocessing
import resource
import sys
import tempfile
import threading
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import psutil

from meta_agents import Trainer, Workers, configure
from meta_bench.run.folder import RunFolder
from meta_bench.run.running import execute

TENFOLD = {"env.episodes_per_update": 640, "env.horizon": 1500, "env.chain_length": 70}


def peak_megabytes() -> float:
    unit = 1 if sys.platform == "darwin" else 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit / 1e6


def chain_cost(settings: dict[str, int]) -> tuple[float, float, float]:
    """Seconds per chain, the process's peak memory, and the part of it beyond a tiny run's."""
    with Workers(1) as workers:
        next(Trainer(configure("meta_mapg", "ipd", preset="smoke")).rounds(workers))
        idle = peak_megabytes()
        settings = {**settings, "train.chains_per_step": 1, "train.episodes": 0}
        config = configure("meta_mapg", "ipd", settings=settings)
        rounds = Trainer(config).rounds(workers)
        next(rounds)
        start = time.perf_counter()
        for _ in range(3):
            next(rounds)
    return (time.perf_counter() - start) / 3, peak_megabytes(), peak_megabytes() - idle


def long_run_memory() -> list[float]:
    """The runner's memory at each fifth of 5,000 outer steps on short chains, logs and all."""
    settings = {"train.chains": 5000, "train.chains_per_step": 1, "train.validate_every": 250}
    config, sizes = configure("meta_mapg", "ipd", preset="smoke", settings=settings), []
    with tempfile.TemporaryDirectory() as scratch:
        folder = RunFolder(Path(scratch))
        run = threading.Thread(target=execute, args=(config, folder), kwargs={"quiet": True})
        run.start()
        for steps in (1000, 2000, 3000, 4000, 4900):
            while run.is_alive() and _lines(folder.log) < steps:
                time.sleep(0.1)
            sizes.append(psutil.Process().memory_info().rss / 1e6)
        run.join()
    return sizes


def _lines(path: Path) -> int:
    if not path.exists():
        return 0
    with path.open() as file:
        return sum(1 for _ in file)


def main() -> None:
    context = multiprocessing.get_context("spawn")
    with ProcessPoolExecutor(1, context, max_tasks_per_child=1) as fresh:
        seconds, peak, extra = base = fresh.submit(chain_cost, {}).result()
        print(
            f"default: {seconds:.3f} s a chain, peak {peak:.0f} MB, {extra:.0f} MB of it for chains"
        )
        for key, value in TENFOLD.items():
            cost = fresh.submit(chain_cost, {key: value}).result()
            ratios = [grown / usual for grown, usual in zip(cost, base, strict=True)]
            print(
                f"{key}={value}:",
                "time × {:.1f}, peak × {:.1f}, chains' memory × {:.1f}".format(*ratios),
            )
        sizes = fresh.submit(long_run_memory).result()
    print("long run, MB at each fifth:", ", ".join(f"{size:.1f}" for size in sizes))


if __name__ == "__main__":
    main()
