"""Property tests of our readers: any input gives a value or a short error, and files read back."""

import csv
import io
import json
import zipfile
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pytest
import torch
from helpers import ROOT, rewritten
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from hypothesis.extra import numpy as arrays

from marl_nonstationary_envs import make_task
from marl_nonstationary_envs._support.files import load_archive, save_archive
from meta_agents import configure, load_agent
from meta_agents.algorithms.configuring import KEYS
from meta_bench.common.overrides import parse_assignments, read_toml, settings_of_file
from meta_bench.run.folder import RunFolder
from meta_bench.sweep.study import read_study

quick = settings(
    max_examples=150,
    derandomize=True,
    database=None,
    deadline=None,
    suppress_health_check=list(HealthCheck),
)
STORED = ROOT / "tests/data/format_1_run"
STATES = ["start", "CC", "CD", "DC", "DD"]

words = st.sampled_from(["ipd", "rps", "adam", "lstm", "meta_pg", "smoke", "ood", "pairs", "a:b"])
scalars = st.booleans() | st.integers() | st.integers(0, 9) | st.floats() | st.text(max_size=8)
values = st.recursive(
    scalars | words | st.just(10**400) | st.just("x" * 5000),
    lambda inner: (
        st.lists(inner, max_size=3)
        | st.dictionaries(words | st.sampled_from(KEYS), inner, max_size=2)
    ),
    max_leaves=6,
)


@pytest.fixture(autouse=True)
def _with_subnormals():
    """Hypothesis refuses to draw floats while the tests' usual setting flushes the tiny ones."""
    torch.set_flush_denormal(False)
    yield
    torch.set_flush_denormal(True)


@contextmanager
def a_value_or_a_short_error():
    try:
        yield
    except (ValueError, FileNotFoundError) as error:
        message = str(error)
    else:
        return
    assert 15 < len(message) < 700, message
    assert "\n" not in message, message


def toml(value):
    if isinstance(value, dict):
        return "{" + ", ".join(f"{key} = {toml(each)}" for key, each in value.items()) + "}"
    if isinstance(value, list):
        return f"[{', '.join(map(toml, value))}]"
    return repr(value) if isinstance(value, float) else json.dumps(value)


def toml_file(table):
    return "".join(f"{key} = {toml(value)}\n" for key, value in table.items())


@st.composite
def damaged(draw, content):
    """`content` with a few stretches replaced."""
    for _ in range(draw(st.integers(1, 3))):
        start = draw(st.integers(0, len(content)))
        patch = draw(st.binary(max_size=4) | st.sampled_from([b'"', b",", b"\n", b"[", b"9" * 400]))
        content = content[:start] + patch + content[start + draw(st.integers(0, 12)) :]
    return content


@quick
@given(damaged((ROOT / "tests/data/personas.csv").read_bytes()) | st.binary())
def test_any_population_file(tmp_path, content):
    (path := tmp_path / "p.csv").write_bytes(content)
    with a_value_or_a_short_error():
        np.testing.assert_allclose(
            make_task("ipd", population=path).personas.personas.sum(2), 1, 2e-3
        )


@quick
@given(
    arrays.arrays(float, st.tuples(st.integers(1, 3), st.just(5)), elements=st.floats(0, 1)),
    st.text("abcé ,;\"'", min_size=1).map(str.strip).filter(bool),
    st.sampled_from(",;\t"),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16"]),
)
def test_a_population_file_reads_back(tmp_path, cooperation, label, delimiter, encoding):
    with open(path := tmp_path / "p.csv", "w", encoding=encoding, newline="") as file:
        writer = csv.writer(file, delimiter=delimiter)
        writer.writerow(["persona", "type", "state", "C", "D"])
        for (persona, state), p in np.ndenumerate(cooperation):
            writer.writerow([persona, label, STATES[state], float(p), float(1 - p)])
    population = make_task("ipd", population=path).personas
    np.testing.assert_array_equal(population.personas[..., 0], cooperation)
    assert set(population.types) == {label}


@quick
@given(st.sampled_from(KEYS), values, st.sampled_from(["ipd", "matrix_game"]))
def test_any_setting_and_what_is_accepted_reads_back(tmp_path_factory, key, value, env):
    folder, config = RunFolder(tmp_path_factory.mktemp("run")), None
    with a_value_or_a_short_error():
        config = configure("meta_mapg", env, settings=parse_assignments([f"{key}={toml(value)}"]))
    if config is not None:
        folder.claim(config, resume=False)
        assert folder.config().to_dict() == config.to_dict()


@quick
@given(
    damaged(toml_file(configure("meta_pg", "ipd").settings() | {"env": {"horizon": 5}}).encode())
)
def test_any_settings_file(tmp_path, content):
    (path := tmp_path / "s.toml").write_bytes(content)
    with a_value_or_a_short_error():
        config = configure("meta_pg", "ipd", settings=settings_of_file(read_toml(path), path))
        assert config.train.chains >= 1


STUDY = {"algos": ["meta_pg"], "envs": ["ipd"], "seeds": 2, "grid": {"env.horizon": [3, 4]}}
STUDY_KEYS = ["preset", "settings", "by_algo", "by_algo.meta_pg", "evals", "evals.x", "format"]


@quick
@given(
    damaged(toml_file(STUDY).encode())
    | st.builds(
        lambda key, value: toml_file(STUDY | {key: value}).encode(),
        st.sampled_from([*STUDY, *STUDY_KEYS]),
        values.filter(lambda value: not isinstance(value, int) or not 50 < value < 10**6),
    )
)
def test_any_study_file(tmp_path, content):
    (path := tmp_path / "s.toml").write_bytes(content)
    with a_value_or_a_short_error():
        cells = read_study(path, Path("out"))
        assert cells
        assert all(".." not in cell.folder.path.parts for cell in cells)


@quick
@given(st.lists(st.integers(0, 99), min_size=1, max_size=3, unique=True), st.floats(0, 100))
def test_a_study_file_reads_back(tmp_path, seeds, rate):
    study = STUDY | {"seeds": seeds, "settings": {"train.lr": rate}}
    (path := tmp_path / "s.toml").write_text(toml_file(study))
    found = [
        (c.config.seed, c.config.task.horizon, c.config.train.lr) for c in read_study(path, path)
    ]
    assert found == [(seed, horizon, rate) for seed in seeds for horizon in (3, 4)]


@quick
@given(
    st.dictionaries(
        st.text("ab/._ é", min_size=1),
        arrays.arrays(arrays.scalar_dtypes(), arrays.array_shapes(min_dims=0, min_side=0)),
        max_size=3,
    ),
    st.text(),
)
def test_an_archive_reads_back(tmp_path, state, note):
    save_archive(tmp_path / "a.npz", "agent", {"note": note}, state)
    header, found = load_archive(tmp_path / "a.npz", "agent")
    assert header["note"] == note
    assert {k: (x.dtype, x.shape, x.tobytes()) for k, x in found.items()} == {
        k: (x.dtype, x.shape, x.tobytes()) for k, x in state.items()
    }


def test_no_flipped_bit_in_an_archives_directory_changes_what_is_read(tmp_path):
    save_archive(path := tmp_path / "a.npz", "agent", {}, {"x": np.ones(2), "y": np.zeros(1)})
    content, whole = path.read_bytes(), load_archive(path, "agent")
    for bit in range(8 * content.index(b"PK\x01\x02"), 8 * len(content)):
        flipped = bytearray(content)
        flipped[bit // 8] ^= 1 << bit % 8
        path.write_bytes(flipped)
        with a_value_or_a_short_error():
            np.testing.assert_equal(load_archive(path, "agent"), whole)


@quick
@given(damaged((STORED / "agent.npz").read_bytes()))
def test_any_damage_to_an_agent_file(tmp_path, content):
    (path := tmp_path / "a.npz").write_bytes(content)
    with a_value_or_a_short_error():
        np.testing.assert_array_equal(
            load_agent(path).start, np.load(STORED / "agent.npz")["policy"]
        )


@quick
@given(
    st.sampled_from(
        ["algo", "env", "seed", "config", "config.env", "config.train", "kind", "format"]
    ),
    values | st.none(),
)
def test_any_header_of_an_agent_file(tmp_path, key, value):
    (path := tmp_path / "a.npz").write_bytes((STORED / "agent.npz").read_bytes())
    header = load_archive(path, "agent")[0]
    (header["config"] if "." in key else header)[key.rpartition(".")[2]] = value
    rewritten(path, "header.json", json.dumps(header))
    with a_value_or_a_short_error():
        assert load_agent(path).start.size


def test_another_programs_archive_is_named_for_what_it_is(tmp_path):
    np.savez(path := tmp_path / "a.npz", personas=np.array([{}]))
    with pytest.raises(ValueError, match=r"np\.savez.*Population"):
        make_task("ipd", population=path)
    rewritten(path, "_stable_baselines3_version", "2.9.2")
    with pytest.raises(ValueError, match=r"Stable-Baselines3.*SampledAgent"):
        load_agent(path)


def test_an_archive_cannot_claim_more_memory_than_it_holds(tmp_path, monkeypatch):
    save_archive(path := tmp_path / "a.npz", "agent", {}, {})
    claim = {"descr": "<f8", "fortran_order": False, "shape": (10**13,)}
    np.lib.format.write_array_header_1_0(member := io.BytesIO(), claim)
    rewritten(path, "x.npy", member.getvalue())
    with pytest.raises(ValueError, match="not the size that it claims"):
        load_archive(path, "agent")
    monkeypatch.setattr("marl_nonstationary_envs._support.files.MAX_GROWTH_BYTES", 2**20)
    with zipfile.ZipFile(path, "a", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("y.npy", bytes(2**21))
    with pytest.raises(ValueError, match="limit of 1 MiB"):
        load_archive(path, "agent")
