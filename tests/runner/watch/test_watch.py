"""`meta-bench watch` shows the chain that `evaluate` scores, in any game."""

from pathlib import Path

import numpy as np
import pytest
from PIL import Image
from toy_games import Toy

from marl_nonstationary_envs import Chain, evaluate, make_task, random_stream, scripted_agent
from marl_nonstationary_envs.games.drawing import action_colours
from meta_agents import load_agent
from meta_bench.watch.animation import animated_gif
from meta_bench.watch.frames import MOST_FRAMES, chain_scenes, shown_batches
from meta_bench.watch.peer_choice import chosen_persona, task_with_learner

SHORT = {"episodes_per_update": 2, "horizon": 4, "chain_length": 1}
SET_SHORT = " ".join(f"--set env.{key}={value}" for key, value in SHORT.items())


@pytest.mark.parametrize(
    ("name", "game"), [("meta_mapg_ipd", "ipd"), ("reciprocator", "coin_game")]
)
def test_it_plays_the_chain_that_evaluate_scores(name, game):
    task = make_task(game, split="test", episodes_per_update=8, horizon=10, chain_length=2)
    agent = load_agent(name) if game == "ipd" else scripted_agent(name, task)
    persona = task.personas.indices("test")[3]
    scenes = chain_scenes(agent, task, 5, persona)
    scores = evaluate(agent, task, seed=5, chains_per_persona=1)
    assert sum(scene.scores[0] for scene in scenes[1:]) == pytest.approx(scores.chain_aucs[3])
    assert [len(scene.pictures) for scene in scenes] == [10] * 3
    np.testing.assert_allclose(scenes[0].policy, task.personas.personas[persona], atol=1e-3)


def test_each_scene_has_the_policy_that_played_it():
    task = make_task("ipd", split="test", episodes_per_update=8, horizon=10, chain_length=2)
    persona = task.personas.indices("test")[0]
    rng, _ = random_stream(0, "test chain 0", persona).spawn(2)
    chain = Chain(task, rng, task.draw_peers(rng, first=persona))
    for scene in chain_scenes(scripted_agent("always_defect", task), task, 0, persona):
        np.testing.assert_array_equal(
            scene.policy, task.game.persona_of([chain.peers[0].parameters])
        )
        chain.play(lambda seen: np.ones(8, int))


def test_the_gif_shows_a_peer_that_learns_to_defect(tmp_path):
    task = make_task("ipd", split="test", horizon=30, chain_length=2, peer_lr=5.0)
    scenes = chain_scenes(
        scripted_agent("always_defect", task), task, 0, chosen_persona(task, None, "cooperating")[0]
    )
    (tmp_path / "a.gif").write_bytes(animated_gif(scenes, task, "A $title$"))
    gif, cooperation = Image.open(tmp_path / "a.gif"), []
    for frame in (29, gif.n_frames - 1):
        gif.seek(frame)
        pixels = np.asarray(gif.convert("RGB"))
        cooperation.append((np.abs(pixels - action_colours(2)[0]).max(axis=2) < 12).sum())
    assert (gif.n_frames, gif.info["loop"]) == (90, 0)
    assert 0 < cooperation[1] < 0.8 * cooperation[0]


@pytest.mark.parametrize(
    "game", ["rps --set env.n_players=4", "half_cheetah_league", "own_games:Awkward"]
)
def test_a_run_of_any_game_can_be_watched(cli, game):
    tiny = "--preset smoke --workers 1 --set train.chains=1 --set env.peer_lr=1"
    cli(f"run --algo reinforce --env {game} --out run {tiny} {SET_SHORT}")
    assert "AUC of this chain" in cli("watch run --persona 1 --out films/a.gif").stdout
    assert Image.open("films/a.gif").n_frames == (2 if "own" in game else 8)


def test_a_learner_is_the_leagues_if_there_is_one_and_else_a_rule():
    task, kind = task_with_learner(make_task("ipd", split="test"), "Q-learning", {})
    index, text = chosen_persona(task, kind, "2")
    assert (task.population, task.personas.rules[index]) == ("league", "q_learning")
    assert text.startswith("test persona q_learning:2 (q_learning at 0.")
    assert chosen_persona(task, None, "q_learning:2") == (index, text)
    task, kind = task_with_learner(make_task("ipd", peer_lr=0.3), "adam", {"peer_lr": 0.3})
    assert chosen_persona(task, kind, "defecting")[1] == "train persona defecting:0 (adam at 0.3)"


@pytest.mark.parametrize("length", [1, 255, 256, 1000, 100_000])
def test_a_long_chain_is_thinned_out_and_keeps_its_end(length):
    shown = shown_batches(make_task("ipd", chain_length=length))
    assert min(length, MOST_FRAMES / 2) <= len(shown) <= MOST_FRAMES
    assert shown[-1] == length


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("--persona 40", "39"),
        ("--persona -1", "--persona"),
        ("--persona defecter", "defecting"),
        ("--learner adm", "adam"),
        ("--learner adam --persona ppo", "a number"),
        ("--learner adam --set env.peer_rule=ppo", "one of them"),
        ("--out a.png", "a.gif"),
        ("--set train.lr=1", "fixed by training"),
    ],
)
def test_bad_input_names_the_mend_and_writes_nothing(cli, arguments, message):
    before = set(Path().iterdir())
    assert message in cli(f"watch tit_for_tat {arguments}", code=1).stderr
    assert set(Path().iterdir()) == before


@pytest.mark.parametrize("picture", [np.zeros((4, 4, 3)), None], ids=["a picture", "none"])
def test_a_function_is_filmed_in_a_game_whose_factory_takes_no_render_mode(picture, recwarn):
    class Drawn(Toy):
        metadata = {"render_modes": ["rgb_array"]}  # noqa: RUF012
        render_mode = None

        def render(self):
            return picture if self.render_mode == "rgb_array" else None

    task = make_task(Drawn, split="test", peer_lr=1, **SHORT)
    scenes = chain_scenes(lambda observation: 1, task, 0, task.personas.indices("test")[0])
    assert [(x.scores[0], len(x.pictures)) for x in scenes] == [
        (4, 0 if picture is None else 4)
    ] * 2
    assert any("no picture" in str(each.message) for each in recwarn) == (picture is None)
    assert animated_gif(scenes, task, "Toy").startswith(b"GIF")


def test_a_learner_is_found_by_its_rule_in_a_file_with_no_types(cli):
    states, rules = ("start", "CC", "CD", "DC", "DD"), ("q_learning", "adam")
    rows = [f"{rule},{state},0.7,0.3,{rule},0.3" for rule in rules for state in states]
    Path("mine.csv").write_text("\n".join(["persona,state,C,D,rule,lr", *rows]))
    result = cli(f"watch tit_for_tat --population mine.csv --learner adam {SET_SHORT}")
    assert "all:1 (adam at 0.3)" in result.stdout


def test_a_long_chain_shows_its_progress_and_is_refused_only_for_what_watching_needs(
    cli, monkeypatch
):
    monkeypatch.setattr("meta_bench.watch.animated_gif", lambda *arguments: b"")
    monkeypatch.setattr("meta_bench.common.machine.available_bytes", lambda: 401 * 1024**2)
    assert "5001/5001" in cli(f"watch tit_for_tat {SET_SHORT} --set env.chain_length=5000").stderr
    Path("watch.gif").unlink()
    refusal = cli("watch tit_for_tat --set env.episodes_per_update=1000", code=1).stderr
    assert refusal.endswith("Lower env.episodes_per_update or env.horizon.\n")
