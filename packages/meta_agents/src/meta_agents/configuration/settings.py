"""The settings of training, each declared once with its default and its range.

A key is the section and the field, such as `train.chains`. `presets.py` overrides defaults.
"""

import dataclasses
from dataclasses import dataclass
from typing import Any

from marl_nonstationary_envs.internal import (
    MAX_CHAIN_LENGTH,
    MAX_HORIZON,
    known_name,
    real_number,
    shown,
    whole_number,
)


def within(default: Any, low: float, high: float | None = None) -> Any:
    return dataclasses.field(default=default, metadata={"range": (low, high)})


def one_of(*options: str, importable: bool = False) -> Any:
    metadata = {"options": options, "importable": importable}
    return dataclasses.field(default=options[0], metadata=metadata)


def checked_value(field: dataclasses.Field, key: str, value: Any) -> Any:
    """Return `value` in the field's type, or raise a `ValueError` that names `key`."""
    if field.type is int:
        return whole_number(value, key, *field.metadata["range"])
    if field.type is float:
        return real_number(value, key, *field.metadata["range"])
    if field.type is bool:
        if not isinstance(value, bool):
            raise ValueError(f"{key} must be true or false, not {shown(value)}.")
        return value
    if field.metadata["importable"] and isinstance(value, str) and ":" in value:
        return value
    return known_name(value, field.metadata["options"], key)


@dataclass(frozen=True)
class TrainSettings:
    """The outer loop.

    Attributes:
        chains: The budget: how many training chains to play.
        steps: Unless it is 0, the budget in environment steps, such as 10M. Every step that
            training simulates counts, and `chains` is then the most that could fit.
        chains_per_step: Chains per outer step. Persona types take turns.
        episodes: The most episodes in a batch of a training chain. 0 means the task's K, with
            which validation and testing always play.
        validate_every: Chains between validations. There is also one at the end.
        validation_chains: Chains per validation persona.
        test_chains: Chains per test persona. 0 means the benchmark's standard.
        lr: Adam's rate. It holds for half the budget, then falls linearly to 0.
        entropy: The entropy bonus on the starting policy. It falls linearly to 0.
        unit_norm: Scale each chain's gradient to length 1 before combining them. Tutor and the
            evolved methods count up to 24 chains as one.
        pcgrad: Combine them with PCGrad rather than the mean.
        peer_speed: A factor on the peers' step sizes in training chains. Slower peers call for a
            stronger lesson. Validation and testing always meet the task's own.
        horizon: H in training chains. 0 means the task's.
        chain_length: L in training chains. 0 means the task's.
        hardest: The share of each type's training personas that training meets. They are those
            against which the agent scores least, found at the start and after each validation.
        selves: The share of training chains that meet a copy of the agent, in place of their peers.
            Half meet it as it is now, and half as it was at an earlier validation.
    """

    chains: int = within(2600, 1)
    chains_per_step: int = within(4, 1, 4096)
    episodes: int = within(0, 0)
    validate_every: int = within(520, 1)
    validation_chains: int = within(2, 1, 1000)
    test_chains: int = within(0, 0, 1000)
    lr: float = within(7e-3, 0, 100)
    entropy: float = within(0.5, 0)
    unit_norm: bool = True
    pcgrad: bool = True
    peer_speed: float = within(1.0, 0, 1)
    horizon: int = within(0, 0, MAX_HORIZON)
    chain_length: int = within(0, 0, MAX_CHAIN_LENGTH)
    hardest: float = within(1.0, 1e-6, 1)
    selves: float = within(0.0, 0, 1)
    steps: int = within(0, 0, 10**15)


@dataclass(frozen=True)
class PolicySettings:
    """The agent's policy.

    Attributes:
        kind: "lstm", "mlp", "tabular", or `module:factory` for your own `nn.Module`.
        hidden: Units per layer, in the critic too.
        input_gain: A factor on the first layer's initial weights.
        output_gain: A factor on the last layer's.
        standardise: Divide HalfCheetah's inputs by their spreads under random torques.
        log_std: The middle of the range of a Gaussian policy's log σ.
        log_std_limit: How far log σ may move from there.
        clipped: Give an action beyond its bounds the probability of that whole tail, since the
            game clips it. The gradient keeps its mean and loses noise.
    """

    kind: str = one_of("lstm", "mlp", "tabular", importable=True)
    hidden: int = within(24, 1, 4096)
    input_gain: float = within(4.0, 0)
    output_gain: float = within(1.0, 0)
    standardise: bool = False
    log_std: float = within(0.0, -10, 10)
    log_std_limit: float = within(3.0, 0.01, 10)
    clipped: bool = False


@dataclass(frozen=True)
class InnerSettings:
    """The agent's own learning within a chain.

    Attributes:
        lr: The agent's step size. Meta methods start from it and learn one per update.
        lr_lr: Adam's rate for the logarithms of those step sizes. 0 keeps them fixed.
    """

    lr: float = within(0.1, 0, 1e6)
    lr_lr: float = within(0.02, 0, 100)


@dataclass(frozen=True)
class GradientSettings:
    """The outer gradient of one chain. `UNBIASED` switches the stabilisers off.

    Attributes:
        estimator: "expected" differentiates each update's expectation, which is biased at small K.
            "theorem" is the paper's Theorem 1: unbiased, noisier, and with no stabilisers.
        objective: "score" weighs all steps alike, as the AUC does. "discounted" is the paper's.
        gae_lambda: GAE's λ in the objective's advantages.
        influence_lambda: GAE's λ in the weights through which actions sway later updates.
        influence_trace: κ. Where actions sway later updates, a pair of steps that are n apart
            counts by κ^n. A κ below 1 trades a bias for less noise.
        assumed_peer_lr: Unless it is 0, every peer is differentiated as if it took policy-gradient
            steps of this size, whatever it really does.
        shaping_weight: A factor on the peers' influence in the agent's own gradient. Above 1, it
            makes up for the later batches that a window leaves out.
        adjoint_cap: The longest that a player's adjoint may be before a step back. 0 is no cap.
        influence_cap: The largest that the weights which the agent's learning adds may be, as a
            multiple of the objective's own, both as root mean squares. 0 is no cap.
        noise_cap: The same for a peer, per unit of its gradient's signal-to-noise ratio over the
            chain. Unless it is 0, a noisy peer's adjoint also loses its higher-order terms.
        critic: The values under the objective's GAE: the "linear" baseline or an "lstm" critic.
        critic_lr: Adam's rate for that critic.
        discount: γ in the objective's advantages and in its critic. 0 means the task's.
        first_batch: Count batch 0 in the objective too, though the AUC leaves it out.
    """

    objective: str = one_of("score", "discounted")
    gae_lambda: float = within(0.6, 0, 1)
    influence_lambda: float = within(0.9, 0, 1)
    adjoint_cap: float = within(1.0, 0)
    critic: str = one_of("linear", "lstm")
    critic_lr: float = within(3e-3, 0, 100)
    estimator: str = one_of("expected", "theorem")
    influence_cap: float = within(0.0, 0)
    noise_cap: float = within(0.0, 0)
    first_batch: bool = False
    discount: float = within(0.0, 0, 1)
    influence_trace: float = within(1.0, 0, 1)
    assumed_peer_lr: float = within(0.0, 0, 1e6)
    shaping_weight: float = within(1.0, 0, 1e3)


UNBIASED = GradientSettings(
    objective="discounted", gae_lambda=1.0, influence_lambda=1.0, adjoint_cap=0.0
)
"""No stabilisers. The "expected" estimator then keeps only the bias that fades as K grows."""

SECTIONS: dict[str, Any] = {
    "train": TrainSettings,
    "policy": PolicySettings,
    "inner": InnerSettings,
    "gradient": GradientSettings,
}
"""The sections that every algorithm has. An algorithm's module may declare one more."""
