import shutil
import sys

import pytest
from helpers import MY_AGENTS, ROOT


@pytest.fixture(autouse=True)
def _users_files(tmp_path):
    for name in ("faulty.py", "personas.csv"):
        shutil.copy(ROOT / "tests/data" / name, tmp_path)


@pytest.fixture
def my_agents(tmp_path):
    """A user's module of agents, in the folder where the commands run."""
    (tmp_path / "my_agents.py").write_text(MY_AGENTS)
    yield
    sys.modules.pop("my_agents", None)
