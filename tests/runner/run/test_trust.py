"""A stranger's run folder runs no code of its own unless the user says so."""

import json
import sys
import zipfile
from pathlib import Path

import pytest
from helpers import rewritten

from meta_agents import load_agent

SMOKE = "run --algo meta_pg --env ipd --preset smoke --workers 1 --set train.chains=1 --out theirs"
CODE = """
import pathlib
pathlib.Path({marker!r}).touch()
from meta_agents.policies.networks import LstmNetwork

def network(*sizes):
    return LstmNetwork(*sizes, 8)
"""


@pytest.fixture
def tamper(cli, tmp_path, monkeypatch):
    """Puts code in a run's folder, and names it in the files that it is given."""
    monkeypatch.setattr(sys, "path", list(sys.path))
    cli(SMOKE)
    Path("theirs/extra.py").write_text(CODE.format(marker=str(tmp_path / "ran")))

    def change(files, key, name):
        def changed(text):
            document = json.loads(text)
            section, _, field = key.partition(".")
            (document["config"][section] if field else document)[field or section] = name
            return json.dumps(document)

        with zipfile.ZipFile("theirs/agent.npz") as archive:
            header = archive.read("header.json")
        rewritten("theirs/agent.npz", "header.json", changed(header))
        for path in (Path("theirs", file) for file in files):
            path.write_text(changed(path.read_text()))

    yield change
    for name in ("extra", "theirs", "theirs.extra"):
        sys.modules.pop(name, None)


@pytest.mark.parametrize("source", ["theirs", "theirs/agent.npz"])
def test_a_header_that_disagrees_with_run_json_is_refused(cli, tamper, source):
    tamper([], "policy.kind", "theirs.extra:network")
    assert "disagrees with run.json" in cli(f"eval {source} --workers 1", code=1).stderr
    assert not Path("ran").exists()


@pytest.mark.parametrize("key", ["algo", "policy.kind", "env.peer_rule"])
@pytest.mark.parametrize("module", ["theirs.extra", "extra"])
def test_code_in_the_folder_is_not_imported(cli, tamper, key, module, tmp_path, monkeypatch):
    tamper(["run.json"], key, f"{module}:network")
    for command in ("eval theirs", "eval theirs/agent.npz", "run --resume --out theirs"):
        assert "--trust-code" in cli(f"{command} --workers 1", code=1).stderr
    monkeypatch.chdir("theirs")
    monkeypatch.syspath_prepend(Path.cwd())
    with pytest.raises(ValueError, match="trust_code=True"):
        load_agent(".")
    assert not (tmp_path / "ran").exists()


def test_it_is_imported_once_the_user_says_so(cli, tamper):
    tamper(["run.json"], "policy.kind", "extra:network")
    assert "AUC" in cli("eval theirs --workers 1 --trust-code").stdout
    assert Path("ran").exists()
