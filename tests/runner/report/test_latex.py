"""The LaTeX report keeps users' text as text, and compiles."""

import re
import shutil
import subprocess
from pathlib import Path

import pytest
from helpers import LAKE, store_published

from meta_bench.report.latex import escaped, latex
from meta_bench.report.tables import Table

AWKWARD = r"[a]_b & 5% #1 {x} ~^\input{y} $z$ <|> -- λ 方法 é"


def test_latex_escapes_every_special_character():
    assert escaped(AWKWARD) == (
        r"{[}a]\_b \& 5\% \#1 \{x\} \textasciitilde{}\textasciicircum{}\textbackslash{}input\{y\} "
        r"\$z\$ \textless{}\textbar{}\textgreater{} -{}- $\lambda$ (U+65B9)(U+6CD5) é"
    )


def test_the_latex_table_has_the_markdown_tables_numbers_with_true_minus_signs(cli):
    auc = store_published("a", "meta_pg/seed0", label="No-1")["test"]["auc"]
    cli("report runs --plots none")
    text = Path("report/report.tex").read_text("utf-8")
    assert f"No-1 & $-${-auc:.2f} &" in text


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="It needs a TeX installation.")
def test_the_latex_report_compiles_whatever_its_labels_hold(cli):
    every_letter = "".join(
        map(chr, [*range(32, 400), *range(0x391, 0x3CA), *range(0x2010, 0x2027)])
    )
    for index, label in enumerate([AWKWARD, "*", every_letter]):
        store_published(str(index), "shaper/seed0", label=label)
    cli("report runs --leaderboard --plots leaderboard")
    command = ["pdflatex", "-halt-on-error", "-interaction=nonstopmode", "report.tex"]
    done = subprocess.run(command, cwd="report", capture_output=True)
    assert done.returncode == 0, done.stdout[-1000:]


def test_latex_keeps_a_type_that_is_called_like_a_detail(cli):
    text = (LAKE / "results.json").read_text().replace('"0":', '"Policy":')
    Path("results.json").write_text(text)
    cli("report results.json --plots none")
    header = re.search(r"\\toprule\n(.*)", Path("report/report.tex").read_text())[1]
    assert (
        header == r"Method & AUC & Peers & Welfare & Policy & 1 & Seeds & Steps & Core-minutes \\"
    )


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="It needs a TeX installation.")
def test_many_long_and_wide_tables_fit_on_their_pages(tmp_path):
    cells = [[f"r{row}c{column}" for column in range(40)] for row in range(90)]
    tables = [
        Table("Large", cells, "Text. " * 300),
        *[Table("Small", [["a", "b"], ["c", "1"]])] * 70,
    ]
    text = latex("", tables, [])
    assert set(re.findall(r"r\d+c\d+", text)) == {cell for row in cells for cell in row}
    (tmp_path / "report.tex").write_text(text)
    command = ["pdflatex", "-halt-on-error", "-interaction=nonstopmode", "report.tex"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True)
    assert done.returncode == 0, done.stdout[-1000:]
    assert not re.search(rb"Overfull .vbox|too large", done.stdout)
