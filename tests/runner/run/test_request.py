"""`run --dry-run` shows what the flags resolve to."""

from pathlib import Path

RUN = "run --algo reinforce --env ipd --preset smoke"


def listed(cli, command):
    rows = (line.split(maxsplit=2) for line in cli(f"{command} --dry-run").stdout.splitlines())
    return {key: (value, origin) for key, value, origin in rows}


def test_a_dry_run_names_each_settings_origin_and_writes_nothing(cli):
    Path("mine.toml").write_text("[train]\nlr = 0.25\nentropy = 0.5\n")
    before = set(Path().rglob("*"))
    rows = listed(cli, f"{RUN} --config mine.toml --set train.entropy=1e-5 --population league")
    assert rows["train.lr"] == ("0.25", "mine.toml")
    assert rows["train.entropy"] == ("1e-05", "--set")
    assert rows["env.population"] == ("league", "--population")
    assert rows["train.chains"] == ("12", "smoke")
    assert rows["env.n_players"] == ("2", "default")
    assert set(Path().rglob("*")) == before


def test_a_dry_run_of_a_resumed_run_shows_its_stored_settings(cli):
    cli(f"{RUN} --set train.lr=0.25 --no-test --workers 1 --out run")
    assert listed(cli, "run --resume --out run")["train.lr"] == ("0.25", "the started run")
    assert (
        "train.lr=0.25" in cli("run --resume --out run --set train.lr=1 --dry-run", code=1).stderr
    )
