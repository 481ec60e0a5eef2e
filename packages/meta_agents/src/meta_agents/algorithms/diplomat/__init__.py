"""Diplomat: a gate that learns whom to teach, whom to exploit, and with whom to make peace."""

from dataclasses import dataclass

from meta_agents.algorithms.diplomat.repertoire import REPERTOIRES
from meta_agents.algorithms.tutor import TUTOR_PRESET, TutorSettings
from meta_agents.configuration.config import Config
from meta_agents.configuration.method import NETWORK_SHAPING, Method
from meta_agents.configuration.settings import within


@dataclass(frozen=True)
class DiplomatSettings:
    """Settings of `diplomat`. Its teacher takes `policy`, `tutor`, `train.lr` and the entropy.

    Attributes:
        teacher_share: The share of `train.chains` that trains the teacher, before the rest trains
            the gate. At 0 it has no teacher.
        hidden: The units in each of the gate's two layers.
        lr: Adam's rate for the gate.
        updates: The gate's Adam steps after each round.
        trace: λ in the gate's targets.
        weight_decay: As in AdamW. Without it, the gate fits the luck of the chains that it keeps.
        detours: The share of the gate's chains that explore a random plan for some batches.
    """

    teacher_share: float = within(0.66, 0, 1)
    hidden: int = within(96, 1, 4096)
    lr: float = within(3e-3, 0, 100)
    updates: int = within(16, 1, 10_000)
    trace: float = within(0.95, 0, 1)
    weight_decay: float = within(0.5, 0, 100)
    detours: float = within(0.8, 0, 1)


def _check(config: Config) -> None:
    if config.task.name not in REPERTOIRES or config.task.n_players != 2:
        raise ValueError(
            f"diplomat has experts for {' and '.join(REPERTOIRES)} with two players, and cannot "
            f"play {config.task.name} as it is set."
        )


METHODS = (
    Method(
        "diplomat",
        "Diplomat",
        "Learns when to teach, and when to play another expert.",
        f"{__name__}.learner:DiplomatLearner",
        sections={"diplomat": DiplomatSettings, "tutor": TutorSettings},
        presets={
            "": TUTOR_PRESET,
            "ipd": {
                "train.chains": 18_000,
                "train.validate_every": 4500,
                "train.lr": 0.01,
                "train.selves": 0.1,
            },
            "rps": {
                "train.chains": 10_272,
                "train.chains_per_step": 24,
                "train.validate_every": 5136,
                "train.lr": 0.007,
                "train.entropy": 0.1,
                "diplomat.teacher_share": 0.93,  # The gate has two plans, and its chains are slow.
            },
            "smoke": {"diplomat.teacher_share": 0.5},
        },
        check=_check,
        ignores=("inner.", "gradient.", *NETWORK_SHAPING),
        network="Tutor's GRU {hidden} and a gate",
    ),
)
