"""The population of a game's scripts, and of the agent's own copy."""

from functools import cache

from marl_nonstationary_envs._support.fingerprints import fingerprint
from marl_nonstationary_envs.populations.population import OwnCopy, Population

SCRIPTED = "scripts"
_OWN_COPY_FINGERPRINT = "801f12adf3a6"  # Frozen with the populations' hashes.


@cache
def scripted_population(*names: str) -> Population:
    """Each script is a type, and so is `itself`. Every split holds them all."""
    agents = {name: name for name in names} | {"itself": OwnCopy()}
    population = Population.of_agents(agents, name=SCRIPTED)
    population.fingerprints = (*map(fingerprint, names), _OWN_COPY_FINGERPRINT)
    return population
