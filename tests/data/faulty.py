"""Meta-MAPG with faults on demand, as `faulty:Faulty`. The faults change no number."""

import dataclasses
import os
import signal
from pathlib import Path

import numpy as np

from meta_agents import configure
from meta_agents.algorithms.meta import MetaLearner


class Faulty(MetaLearner):
    def __init__(self, config):
        gradient = configure("meta_mapg", config.task.name, preset="smoke").gradient
        super().__init__(dataclasses.replace(config, algo="meta_mapg", gradient=gradient))

    def train(self, round):
        options, first = self.config.options, round.indices.start
        if options.get("raise_in_seed") == round.seed:
            raise RuntimeError("on purpose")
        if options.get("die_in_seed") == round.seed and first >= 8:
            marker = Path(options["marker"])
            if not marker.exists():
                marker.write_text(self.config.env["population"])
                os.kill(os.getpid(), signal.SIGKILL)
        if options.get("nan_from", 0) <= first < options.get("nan_until", 0):
            round = dataclasses.replace(round, map=_poisoned)
        return super().train(round)


def _poisoned(function, jobs):
    results = [function(job) for job in jobs]
    results[-1].gradients["policy"][0] = np.nan
    return results
