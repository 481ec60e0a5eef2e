from collections import Counter

import numpy as np
import pytest

from marl_nonstationary_envs import Population, TableGame, exact_values, make_task
from meta_agents.storage.migrations import stored_csv

# A change to any of these makes old scores incomparable. It needs a new population version.
FROZEN = [
    ("ipd", {}, (400, 40, 40), "7a90fe0213f727f8"),
    ("ipd", {"population": "ood"}, (400, 40, 40), "e7d92bc303038851"),
    ("rps", {}, (600, 60, 60), "778f2153018f7847"),
    ("rps", {"n_players": 3}, (600, 60, 60), "59e5a003c175b7ed"),
    ("stag_hunt", {}, (400, 40, 40), "1e57d5647151d400"),
    ("half_cheetah", {}, (275, 25, 26), "5d543f1f644b9f35"),
]


@pytest.mark.parametrize(("name", "settings", "sizes", "digest"), FROZEN)
def test_populations_are_frozen_balanced_and_disjoint(name, settings, sizes, digest):
    population = make_task(name, **settings).personas
    assert population.hash == digest
    splits = [population.indices(split) for split in ("train", "val", "test")]
    assert tuple(map(len, splits)) == sizes
    assert len({population.personas[i].tobytes() for split in splits for i in split}) == sum(sizes)
    for split in splits:
        assert len(set(Counter(population.types[i] for i in split).values())) == 1
    assert not population.personas.flags.writeable


def test_personas_follow_their_recipes():
    ipd, rps = make_task("ipd").personas, make_task("rps").personas
    for label, low in (("cooperating", 0.5), ("defecting", 0)):
        cooperation = ipd.personas[np.array(ipd.types) == label, :, 0]
        assert low <= cooperation.min() < low + 0.01 < low + 0.49 < cooperation.max() <= low + 0.5
    paper = rps.personas[np.array(rps.types) == "paper"]
    assert paper[..., 1].min() >= 1 / 3
    assert paper[..., 1].mean() == pytest.approx(2 / 3, abs=0.02)
    np.testing.assert_array_equal(paper[..., 0], paper[..., 2])


def test_ood_tests_on_the_most_extreme_of_the_same_personas():
    ood = make_task("ipd", population="ood").personas
    np.testing.assert_array_equal(ood.personas, make_task("ipd").personas.personas)
    extremity = np.abs(np.log(ood.personas[..., 0] / ood.personas[..., 1]).mean(axis=1))
    tested = np.array(ood.splits) == "test"
    for label in set(ood.types):
        members = np.array(ood.types) == label
        assert extremity[members & tested].min() > extremity[members & ~tested].max()


def test_classic_strategies_behave_as_named():
    classic = make_task("ipd", population="classic").personas
    tables = dict(zip(classic.types, classic.personas, strict=True))

    def scores(first, second, horizon=10):
        return exact_values("ipd", [first, second], horizon=horizon).reward_per_step

    against_defection = {name: scores(t, tables["always_defect"])[0] for name, t in tables.items()}
    assert against_defection["tit_for_tat"] == against_defection["grim"] == pytest.approx(-0.6)
    assert against_defection["win_stay_lose_shift"] == pytest.approx(-1)
    assert against_defection["always_cooperate"] == pytest.approx(-1.5)
    defects_once = [[0, 1]] + [[1, 0]] * 4
    assert scores(tables["tit_for_tat"], defects_once)[0] == pytest.approx(0.4)
    assert scores(tables["grim"], defects_once)[0] == pytest.approx(1.2)
    own, other = scores(tables["extortioner"], [[0.7, 0.3]] * 5, horizon=20_000) + 0.5
    assert own == pytest.approx(3 * other, rel=0.01)


ROWS = [
    ["persona", "type", "state", "C", "D"],
    *(["a", "café", state, "0.75", "0.25"] for state in ("start", "CC", "CD", "DC", "DD")),
    *(
        ["b", "mean", s, f"0.{i}", f"0.{10 - i}"]
        for i, s in enumerate(("start", "CC", "CD", "DC", "DD"), 1)
    ),
]
CLEAN = "".join(",".join(row) + "\n" for row in ROWS)


def with_column(name, value):
    return CLEAN.replace("\n", f",{value}\n").replace(value, name, 1)


SAVED_FORMS = {
    "windows": CLEAN.encode("cp1252"),
    "role": with_column("role", "a friend").encode(),
    "notes": with_column("notes", "test").encode(),
    "comment": (CLEAN + "# one, two, three, four, five, six\n").encode(),
    "clean": CLEAN.encode(),
    "bom-crlf": CLEAN.replace("\n", "\r\n").encode("utf-8-sig"),
    "utf16-tabs": CLEAN.replace(",", "\t").encode("utf-16"),
    "utf16-no-bom": CLEAN.encode("utf-16-le"),
    "semicolons": ("sep=;\n" + CLEAN.replace(",", ";").replace(".", ",")).encode(),
    "quoted-commas": CLEAN.replace("0.75", '"0,75"').encode(),
    "upper-case": CLEAN.upper().encode(),
    "lower-case": CLEAN.lower().encode(),
    "empty-rows": CLEAN.replace("\n", "\n\n,,,,\n").encode(),
    "title": ("My personas; draft 2,,,,\n\n" + CLEAN).encode(),
    "spaces-percent": CLEAN.replace(",", " , ").replace("0.25", "25%").encode(),
    "columns-moved": "".join(",".join([*row[::-1], ""]) + "\n" for row in ROWS).encode(),
}


@pytest.mark.parametrize("content", SAVED_FORMS.values(), ids=SAVED_FORMS)
def test_a_csv_reads_the_same_however_it_was_saved(content, tmp_path):
    (path := tmp_path / "mine.csv").write_bytes(content)
    population = make_task("ipd", population=path).personas
    tables = [[[0.75, 0.25]] * 5, [[i / 10, (10 - i) / 10] for i in range(1, 6)]]
    assert population.hash == Population(tables, ["café", "mean"]).hash
    assert (population.name, population.indices("test")) == ("mine", [0, 1])


@pytest.mark.parametrize("label", ["€", "α", "ÀÉ", "合作"])
def test_valid_utf8_is_never_taken_for_a_code_page(label, tmp_path):
    (path := tmp_path / "p.csv").write_text(
        CLEAN.replace("café", label).replace(",", "\t"), "utf-8"
    )
    assert make_task("ipd", population=path).personas.types == (label, "mean")


def test_untyped_personas_beside_typed_ones_have_a_label_of_their_own(tmp_path):
    (path := tmp_path / "p.csv").write_text(CLEAN.replace("café", ""))
    assert make_task("ipd", population=path).personas.types == ("untyped", "mean")


@pytest.mark.parametrize(
    ("content", "digest"),
    [
        (CLEAN.replace("café", ""), "8feda812618ae7f4"),
        (with_column("spilt", "train"), "d9e3259d23dab114"),
        (with_column("rule", "fixed"), "d9e3259d23dab114"),
        (with_column("rule,spilt", "adam,train"), "9d8e77aaa4e4854e"),
        (CLEAN.replace("\nb,", "\n# b,"), "d9e3259d23dab114"),
    ],
)
def test_a_stored_csv_gives_the_hash_that_its_release_gave(content, digest, tmp_path):
    (path := tmp_path / "p.csv").write_text(content, "utf-8")
    assert make_task("ipd", population=stored_csv(str(path), digest)).personas.hash == digest


def test_an_action_may_have_the_name_of_an_optional_column(tmp_path):
    game = TableGame(np.zeros((1, 2, 2)), np.ones((2, 1, 2, 2)), action_names=["split", "rule"])
    (path := tmp_path / "p.csv").write_text("persona,state,split,rule\nfair,0,1,0\n")
    assert make_task(game, population=path).personas.personas.tolist() == [[[1, 0]]]


def test_a_population_too_large_for_memory_is_refused_with_its_size():
    game = TableGame(np.zeros((256, 64, 64)), np.ones((2, 256, 64, 64)))
    with pytest.raises(ValueError, match=r"256 states and 64 actions would take 1\.9 GiB"):
        game.population("standard")


def test_a_split_column_is_obeyed(tmp_path):
    splits = {"persona": "split", "a": "train", "b": "Test"}
    (path := tmp_path / "p.csv").write_text(
        "".join(",".join([*r, splits[r[0]]]) + "\n" for r in ROWS), "utf-8"
    )
    population = make_task("ipd", population=str(path)).personas
    assert (population.indices("train"), population.indices("test")) == ([0], [1])
    with pytest.raises(ValueError, match="no 'val' personas"):
        population.indices("val")


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (CLEAN.replace("0.75", "0.85", 1), "line 2: the probabilities sum to 1.1"),
        (CLEAN.replace("0.75", "high", 1), "line 2: C must be a probability"),
        (CLEAN.replace("0.75", "nan", 1), "line 2: C must be a probability"),
        (CLEAN.replace("0.75", "0,75", 1), "line 2: there are more cells"),
        (CLEAN.replace("start", "strat", 1), "line 2: Unknown state 'strat'. Did you mean 'start'"),
        (CLEAN.replace("CD", "CC", 1), "line 4: persona 'a' has state CC twice"),
        (CLEAN.replace("café", "other", 1), "line 3: persona 'a' changes its type"),
        (CLEAN.rsplit("b,", 1)[0], "persona 'b' has no row for DD"),
        (CLEAN.replace(",C,D", ",R,P"), "columns persona,type,state,C,D"),
        ("persona,type,state,C,D\n", "no personas"),
        ("", "no header"),
        ("format,persona,state,C,D\n2,a,start,1,0", "reads format 1"),
        (with_column("spilt", "training"), "'spilt' is unknown. Did you mean 'split'"),
        (with_column("ruel", "x"), "Did you mean 'rule'"),
        (CLEAN.replace("type", "typ"), "Did you mean 'type'"),
        (with_column("format,lr", "1,0.3"), "format 1 has no rule or lr"),
        (with_column("use", "test"), "Did you mean 'split'"),
        (with_column("alpha", "0.3"), "Did you mean 'lr'"),
        (with_column("how", "frozen"), "Did you mean 'rule'"),
        (with_column("rule", "fixed"), "line 2: Unknown rule 'fixed'"),
        (CLEAN.replace("\nb,", "\n# b,"), "line 7: a row that starts with #"),
    ],
)
def test_a_bad_csv_names_the_line_and_the_fault(content, message, tmp_path):
    (path := tmp_path / "bad.csv").write_bytes(
        content if isinstance(content, bytes) else content.encode()
    )
    with pytest.raises(ValueError, match=message):
        make_task("ipd", population=path)
