"""What several test files share."""

import csv
import json
import signal
import subprocess
import sys
import time
import zipfile
from pathlib import Path

import gymnasium
import numpy as np
import psutil
import torch

from marl_nonstationary_envs import Chain, evaluate, make_task
from marl_nonstationary_envs.peers.gaussian_lstm import SHAPES
from meta_agents.algorithms.meta import SWITCHES, MetaEstimator
from meta_agents.configuration.settings import UNBIASED

ROOT = Path(__file__).parent.parent
IDS = [name for name in gymnasium.registry if name.startswith("PeerLearning") and name[12] != "-"]

# Sizes of a task for the tests that only need it to be quick.
SMALL = {"episodes_per_update": 4, "horizon": 10, "chain_length": 2}
TINY = {"episodes_per_update": 2, "horizon": 3, "chain_length": 2}
SMALL_FLAGS = "--set env.horizon=10 --set env.episodes_per_update=2 --set env.chain_length=2"

PUBLISHED = ROOT / "benchmarks/results/leaderboard_ipd/ipd"
LAKE = ROOT / "tests/data/runs_of_3288ed7/evals/lake"

# Exact returns and gradients of small games. A table's rows are observations as its owner sees
# them, and `objective` is the agent's discounted return summed over batches 1..L.
EXACT_CASES = json.loads((ROOT / "tests/data/exact_values.json").read_text())
EXACT_IDS = [f"{c['game']}-H{c['horizon']}-L{c['chain_length']}" for c in EXACT_CASES]


def softmax(logits):
    weights = np.exp(np.asarray(logits))
    return weights / weights.sum(axis=-1, keepdims=True)


def relative_error(value, truth):
    return np.linalg.norm(np.asarray(value) - truth) / np.linalg.norm(truth)


def exact_case_chain(case, episodes, seed, **changes):
    settings = {key: case[key] for key in ("discount", "horizon", "chain_length", "peer_lr")}
    task = make_task(case["game"], episodes_per_update=episodes, **settings | changes)
    return Chain(task, np.random.default_rng(seed), [task.peer(softmax(case["peer_logits"]))])


def standard_errors_away(samples, truth):
    """‖mean − truth‖ in units of the mean's standard error. Near 1 if the samples are unbiased."""
    samples = np.asarray(samples)
    error = np.sqrt(samples.var(axis=0, ddof=1).sum() / len(samples))
    return np.linalg.norm(samples.mean(axis=0) - truth) / error


class RecordedChain(Chain):
    """Keeps every batch that is played."""

    def __init__(self, *arguments):
        super().__init__(*arguments)
        self.batches = []

    def play(self, actor):
        self.batches.append(super().play(actor))
        return self.batches[-1]


def tensors_in(parameters, shapes):
    parts = parameters.split([int(np.prod(shape)) for shape in shapes])
    return [part.view(shape) for part, shape in zip(parts, shapes, strict=True)]


def lstm_outputs(tensors, inputs):
    """The peers' LSTM, written again in plain torch."""
    encoder, encoder_bias, gates, gate_bias, head, head_bias = tensors
    hidden = cell = torch.zeros(inputs.shape[1], len(head), dtype=torch.float64)
    outputs = []
    for step in inputs:
        encoded = torch.tanh(step @ encoder + encoder_bias)
        i, f, g, o = (torch.cat([encoded, hidden], 1) @ gates + gate_bias).chunk(4, 1)
        cell = f.sigmoid() * cell + i.sigmoid() * g.tanh()
        hidden = o.sigmoid() * cell.tanh()
        outputs.append(hidden @ head + head_bias)
    return torch.stack(outputs)


def teammate_log_probs(parameters, trajectory):
    *tensors, log_std = tensors_in(parameters, SHAPES)
    means = lstm_outputs(tensors, torch.tensor(trajectory.observations).asinh())
    normal = torch.distributions.Normal(means, log_std.exp())
    return normal.log_prob(torch.tensor(trajectory.actions)).sum(-1)


def neural_log_probs(policy, parameters, trajectory):
    """A neural learner's policy, written again in plain torch."""
    tensors = tensors_in(parameters, policy.shapes)
    inputs = torch.tensor(policy.features).double()[trajectory.observations]
    if len(tensors) == 4:
        encoder, encoder_bias, head, head_bias = tensors
        logits = torch.cat([torch.tanh(inputs @ encoder + encoder_bias), inputs], 2) @ head
        logits = logits + head_bias
    else:
        logits = lstm_outputs(tensors, inputs)
    return logits.log_softmax(2).gather(2, torch.tensor(trajectory.actions)[..., None])[..., 0]


def neural_peer(task, label, pick=min):
    """The persona of this type with the smallest step, or the one that `pick` chooses."""
    members = [i for i, x in enumerate(task.personas.types) if x == label]
    persona = pick(members, key=task.personas.lrs.__getitem__)
    return task.draw_peers(np.random.default_rng(0), first=persona)[0]


def estimate(algo, policy, start, lr, chain, seed=0, settings=UNBIASED, entropy=0.0):
    values = {"policy": start, "log_lrs": np.full(chain.task.chain_length, np.log(lr))}
    estimator = MetaEstimator(policy, settings, *SWITCHES[algo])
    return estimator(values, entropy, (chain, np.random.default_rng(seed))).gradients


def results_of(folder):
    return json.loads(Path(folder, "results.json").read_text())


def rewritten(path, name, content):
    with zipfile.ZipFile(path) as archive:
        members = {member: archive.read(member) for member in archive.namelist()}
    with zipfile.ZipFile(path, "w") as archive:
        for member, data in (members | {name: content}).items():
            archive.writestr(member, data)


def wait_until(condition, seconds=120):
    """Poll for an event. The limit only keeps a broken test from hanging."""
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


def has_ended(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def start_command(command):
    """Start `meta-bench` as a terminal would: in a process group of its own."""
    return psutil.Popen(
        [sys.executable, "-m", "meta_bench", *command.split()],
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        start_new_session=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    )


def small_score(agent, game="ipd", **settings):
    return evaluate(agent, game, **{"chains_per_persona": 1} | SMALL | settings)


def store_published(name, source, change=lambda results: None, label="Mine"):
    """A copy of a published result, as if it were the user's."""
    results = results_of(PUBLISHED / source) | {"label": label}
    change(results)
    Path("runs", name).mkdir(parents=True)
    Path("runs", name, "results.json").write_text(json.dumps(results))
    return results


def report_rows(path="report/runs.csv"):
    return list(csv.DictReader(Path(path).read_text("utf-8").splitlines()))


def eval_json(cli, command):
    return json.loads(cli(f"eval {command} {SMALL_FLAGS} --json --workers 1").stdout)


MY_AGENTS = """
from marl_nonstationary_envs import Population

def mirror(seen):
    return int(seen in (2, 4))

class Mirror:
    def act(self, seen, step):
        return (seen == 2) | (seen == 4)

instance = Mirror()
def factory():
    return Mirror()

class Needy(Mirror):
    def __init__(self, size): ...

class Spy(Mirror):
    def inspect(self, peers): ...

def broken(seen):
    return 7

def nothing(): ...
peers = Population.of_agents({"mirror": mirror})
"""


def peer_tables(env):
    return [peer.parameters for peer in env.peers]
