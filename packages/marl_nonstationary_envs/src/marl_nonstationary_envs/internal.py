"""What this project's other packages share with the benchmark. None of it is public or stable."""

# ruff: noqa: F401

from marl_nonstationary_envs._support.checks import (
    folded,
    known_name,
    real_number,
    shown,
    whole_number,
)
from marl_nonstationary_envs._support.files import (
    check_fields,
    check_format,
    damaged,
    load_archive,
    load_json,
    save_archive,
    strict_json,
    write_atomically,
)
from marl_nonstationary_envs._support.fingerprints import fingerprint
from marl_nonstationary_envs._support.importing import import_object, is_import_name
from marl_nonstationary_envs._support.one_core import one_core
from marl_nonstationary_envs._support.progress import progress_bar
from marl_nonstationary_envs._support.signatures import accepts
from marl_nonstationary_envs._support.text_files import read_text
from marl_nonstationary_envs._support.text_tables import aligned, millions
from marl_nonstationary_envs._support.workers import Workers, exit_with_parent
from marl_nonstationary_envs.agent import as_agent
from marl_nonstationary_envs.arena.population import (
    ARENA,
    ARENA_EPISODES,
    NO_TRAINING,
    Arena,
    roshambo_bots,
)
from marl_nonstationary_envs.arena.roshambo_bot import THROWS
from marl_nonstationary_envs.chain.agent_peer import NO_PARAMETERS, AgentPersona
from marl_nonstationary_envs.chain.chain import update_peers
from marl_nonstationary_envs.chain.seating import SeatedAgent
from marl_nonstationary_envs.chain.whole_batch import (
    SPARE_BITS,
    TableBatch,
    acts_as_a_table,
    random_words,
    table_of,
)
from marl_nonstationary_envs.games import GAMES
from marl_nonstationary_envs.games.base import ActionScale, BaseGame
from marl_nonstationary_envs.games.dilemmas import DILEMMAS
from marl_nonstationary_envs.games.drawing import SEAT_COLOURS, action_colours
from marl_nonstationary_envs.games.ipd import memory_one_table
from marl_nonstationary_envs.games.names import is_users_game
from marl_nonstationary_envs.games.personas import own_sizes
from marl_nonstationary_envs.imported_agents import is_agent_name, named_object
from marl_nonstationary_envs.kernels.actors import CompiledActor, WholeBatchActor
from marl_nonstationary_envs.kernels.batch import Kernel
from marl_nonstationary_envs.peers.adam import BETAS, EPSILON, Adam, adam_direction
from marl_nonstationary_envs.peers.array_rule import Experience
from marl_nonstationary_envs.peers.flat import Shapes, split_flat
from marl_nonstationary_envs.peers.gaussian_lstm import GaussianLstmPolicy
from marl_nonstationary_envs.peers.gradient_rules import (
    ActorCriticRule,
    AdamRule,
    FrozenRule,
    PolicyGradientRule,
    PpoEpoch,
    PpoRule,
)
from marl_nonstationary_envs.peers.network import FORBIDDEN, box_frame, random_actions
from marl_nonstationary_envs.peers.neural import RecurrentPolicy, StateNetwork
from marl_nonstationary_envs.peers.policy import Actor, FirstOrderLikelihood, takes_masks
from marl_nonstationary_envs.peers.returns import (
    RIDGE,
    SPREAD_FLOOR,
    baseline,
    discount_factors,
    discounted_sums,
    standardised,
)
from marl_nonstationary_envs.peers.rules import PEER_RULES, RULE_FORMS, RuleForms, forms_of
from marl_nonstationary_envs.peers.table_rules import QLearningRule
from marl_nonstationary_envs.peers.tabular import RESOLUTION, log_softmax, logits_of
from marl_nonstationary_envs.populations.archive_file import load_population, save_population
from marl_nonstationary_envs.populations.csv_file import Reading, StoredCsv
from marl_nonstationary_envs.populations.league import SMALL_LEAGUE
from marl_nonstationary_envs.populations.neural import NEURAL
from marl_nonstationary_envs.populations.population import OwnCopy
from marl_nonstationary_envs.populations.sampling import PersonaSample
from marl_nonstationary_envs.scoring.leaderboards import (
    SCORE_TITLES,
    LeagueRow,
    MeanAuc,
    best_first,
    difference,
    leaderboard_of,
    league_table,
    published_leaderboards,
)
from marl_nonstationary_envs.scoring.outcomes import Outcome, action_shares
from marl_nonstationary_envs.scoring.records import possible_tables
from marl_nonstationary_envs.scoring.scored_chains import (
    Contest,
    play_chains,
)
from marl_nonstationary_envs.scoring.scores import DEFINING_SETTINGS, task_record
from marl_nonstationary_envs.scoring.task_fingerprints import task_fingerprint
from marl_nonstationary_envs.sparring.population import SPARRING
from marl_nonstationary_envs.task import MAX_CHAIN_LENGTH, MAX_HORIZON, SETTINGS, stored_task
from marl_nonstationary_envs.trajectory import OwnGameTrajectory
