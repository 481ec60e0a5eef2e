"""What a dry run says of a study."""

import subprocess
import sys
from pathlib import Path


def test_a_dry_run_lists_the_cells_and_their_budgets_and_writes_nothing(cli):
    study = 'algos = ["meta_pg", "tit_for_tat"]\nenvs = ["ipd"]\nseeds = 2\npreset = "smoke"\n'
    Path("study.toml").write_text(study + "[settings]\ntrain.chains = 5000\n")
    lines = cli("sweep study.toml --dry-run").stdout.splitlines()
    assert lines[1].split() == ["runs/study/ipd/meta_pg/seed0", "new", "-", "5,000", "2.4M", "8M"]
    assert "4 are left to run" in lines[-1]
    assert "10,000 training chains, with 4.8M steps" in lines[-1]  # 3 batches of 8 · 20 steps
    assert not Path("runs").exists()


def test_a_dry_run_names_a_missing_extra(cli):
    study = 'algos = ["meta_pg"]\nenvs = ["ipd"]\n[evals.arena]\nenv.population = "arena"\n'
    Path("study.toml").write_text(study)
    without_extra = """
from importlib import metadata
from meta_bench.cli import main
real = metadata.version
metadata.version = lambda name: real("absent" if name.lower() == "axelrod" else name)
main(["sweep", "study.toml", "--dry-run"])
"""
    done = subprocess.run([sys.executable, "-c", without_extra], capture_output=True, text=True)
    assert done.returncode == 1
    assert done.stderr.count("extra `arena`") == 1


def test_a_dry_run_counts_the_steps_of_validations_tests_and_evals(cli):
    Path("study.toml").write_text("""
        algos = ["reinforce", "tit_for_tat"]
        envs = ["ipd"]
        [settings]
        env = { episodes_per_update = 100, horizon = 125, chain_length = 1 }
        train = { chains = 10, chains_per_step = 4, validate_every = 5 }
        [evals.long]
        env.chain_length = 3
    """)
    lines = cli("sweep study.toml --dry-run").stdout.splitlines()
    # A validation is 40 chains and 1M steps. It follows chains 8 and 10. The tests are 4M and 8M.
    assert [line.split()[-1] for line in lines[1:3]] == ["14M", "13M"]
