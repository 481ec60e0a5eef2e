import shutil

import pytest
from helpers import ROOT


@pytest.fixture(autouse=True)
def _users_files(tmp_path):
    for name in ("faulty.py", "personas.csv"):
        shutil.copy(ROOT / "tests/data" / name, tmp_path)
