"""Runs the Python examples of the README and the docs, and checks their links and figures."""

import re
import subprocess
import sys

import pytest
from helpers import ROOT

from meta_bench.report.grouping import find_runs, group_runs
from meta_bench.report.tables import markdown

PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]


def examples(page):
    return re.findall(r"^```python\n(.*?)^```", page.read_text("utf-8"), re.M | re.S)


@pytest.mark.parametrize(
    "page", [page for page in PAGES if examples(page)], ids=lambda page: page.name
)
def test_a_pages_examples_run_in_order(page, tmp_path):
    (tmp_path / "example.py").write_text("\n".join(examples(page)), "utf-8")
    done = subprocess.run(
        [sys.executable, "example.py"], cwd=tmp_path, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!https?:|#)([^)#]+)", page.read_text("utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_every_published_interval_comes_from_the_committed_results():
    def intervals(text):
        return set(re.findall(r"-?\d+\.\d+ ± \d+\.\d+", text.replace("−", "-")))

    measured = intervals(markdown(group_runs(find_runs([ROOT / "benchmarks/results"]))))
    for page in [*PAGES, *ROOT.glob("benchmarks/results/*/*/report.md")]:
        assert intervals(page.read_text("utf-8")) <= measured, page
