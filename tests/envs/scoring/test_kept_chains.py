"""An evaluation that fails part of the way goes on from the chains that it has finished."""

import numpy as np
import pytest
from helpers import TINY, small_score


class Flaky:
    def __init__(self, fails_in):
        self.fails_in, self.chains = fails_in, 0

    def reset(self, rng):
        self.rng, self.chains = rng, self.chains + 1

    def act(self, seen, step):
        if self.chains == self.fails_in:
            raise TimeoutError
        return self.rng.integers(2, size=len(seen))


def test_it_plays_only_the_missing_chains_and_gives_the_same_result(tmp_path):
    file = tmp_path / "kept.npz"
    with pytest.raises(TimeoutError) as failure:
        small_score(Flaky(31), resume=file, **TINY)
    assert "30 chains are kept" in failure.value.__notes__[0]
    with pytest.raises(ValueError, match="seed=0, not 1"):
        small_score(Flaky(0), resume=file, seed=1, **TINY)
    resumed = small_score(agent := Flaky(0), resume=file, **TINY)
    assert agent.chains == 10 + 1  # One is played again as a check.
    assert resumed.to_dict() == small_score(Flaky(0), **TINY).to_dict()
    assert not file.exists()


def test_the_chains_of_an_agent_that_carries_state_are_not_kept(tmp_path):
    class Leaky(Flaky):
        def act(self, seen, step):
            return np.full(len(seen), self.chains > 20)

    for _ in range(2):
        with pytest.raises(ValueError, match="carries state"):
            small_score(Leaky(0), resume=tmp_path / "kept.npz", **TINY)
