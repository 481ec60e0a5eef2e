"""What Meta-MAPG needs for chains with no known end: random lengths, windows and fading steps.

An agent that always trains for L updates learns an endgame: it cashes in by batch L, and its own
policy-gradient steps then drift towards the selfish play that they favour.
"""

from dataclasses import dataclass

import numpy as np

from marl_nonstationary_envs.internal import MAX_CHAIN_LENGTH
from meta_agents.configuration.settings import within


@dataclass(frozen=True)
class EndlessSettings:
    """Training for chains with no known end. The defaults give the paper's method.

    Attributes:
        shortest: Unless it is 0, each training chain ends after a number of updates that is drawn
            log-uniformly from this up to L, and counts by its mean reward. Later updates then
            share one learned step size.
        window: Unless it is 0, the meta-gradient goes back through at most this many updates, so
            memory does not grow with the chain.
        decay: The agent's step size in update ℓ is multiplied by decay^ℓ. Below 1, the steps have a
            finite sum, so the agent cannot drift without end.
        forgetting: Each update also takes the agent this share of the way back to its start, so
            what it learns in one batch fades, and an early gain cannot cost it the long run.
    """

    shortest: int = within(0, 0, MAX_CHAIN_LENGTH)
    window: int = within(0, 0, MAX_CHAIN_LENGTH)
    decay: float = within(1.0, 0, 1)
    forgetting: float = within(0.0, 0, 1)

    def draw_length(self, longest: int, rng: np.random.Generator) -> int:
        """The number of updates in one training chain."""
        if not 0 < self.shortest < longest:
            return longest
        return int(self.shortest * ((longest + 1) / self.shortest) ** rng.random())

    def learned_step_sizes(self, longest: int) -> int:
        """How many updates learn a step size of their own. The others share the last of those.

        Just before the end of a chain or a window, an update is credited only with its next few
        batches. A step size of its own would grow until it undid the decay, and cash in there.
        """
        return min(longest, self.shortest or longest, self.window or longest)
