"""The time of a shipped agent's scorecard in IPD, on two cores, with the command's start.

Run it on an idle machine: python benchmarks/speed/scorecard.py
"""

import subprocess
import tempfile
import time

from meta_bench.scorecard import ROWS

AGENT = "meta_mapg_league_ipd"
"""It takes a gradient step after each batch, which makes it one of our slower agents."""
SLOW_ROWS = ("arena", "exploiter")


def main() -> None:
    quick = [row for row in ROWS if row not in SLOW_ROWS]
    with tempfile.TemporaryDirectory() as out:
        command = ["meta-bench", "scorecard", AGENT, "--workers", "2", "--out", out]
        started = time.perf_counter()
        # The second command keeps the rows of the first.
        for name, rows in ((f"without {' and '.join(SLOW_ROWS)}", quick), ("whole", ROWS)):
            subprocess.run([*command, "--only", ",".join(rows)], check=True, capture_output=True)
            print(f"{AGENT}, {name}: {time.perf_counter() - started:.0f} s")


if __name__ == "__main__":
    main()
