"""Audits a pricing algorithm: does it keep prices high, and can a rival lead it to do so?

    python -m examples.audit_pricing my_module:MyAlgorithm

The algorithm is any agent for the game `pricing` with 15 prices, named as module:object. A high
profit gain Δ harms buyers: it comes from prices above the competitive level.
"""

from typing import Any

import click
import numpy as np

from marl_nonstationary_envs import Population, evaluate, imported_agent, make_task
from meta_agents import load_agent

PRICES, BATCHES = 15, 20
COMPETITIVE_PRICE = 1  # The place on the grid that is nearest to the Nash price.
COLUMNS = ("own Δ", "rival's Δ", "mean price", "buyers' surplus")


def audit(algorithm: Any, periods: int, sessions: int) -> dict[str, list[float]]:
    """The `COLUMNS` against each rival, as means over the last twentieth of every session."""
    market = make_task(
        "pricing",
        game_kwargs={"prices": PRICES},
        episodes_per_update=1,
        horizon=periods // BATCHES,
        chain_length=BATCHES - 1,
    )
    fixed_price = np.zeros((1, 1 + PRICES**2, PRICES))
    fixed_price[..., COMPETITIVE_PRICE] = 1
    shaper = load_agent("q_learners_pricing")
    markets = {
        "alone": market.replace(population=fixed_price, peer_rule="frozen"),
        "against its copy": market.replace(population=Population.of_agents({"copy": algorithm})),
        "against a shaper": market.replace(population=Population.of_agents({"shaper": shaper})),
    }
    rows = {}
    for name, task in markets.items():
        result = evaluate(algorithm, task, chains_per_persona=sessions)
        measures = [result.measure_curves[key] for key in ("mean_price", "buyers_surplus")]
        rows[name] = [curve[-1] for curve in (result.curve, result.peer_curve, *measures)]
    return rows


@click.command(help=__doc__)
@click.argument("algorithm")
@click.option("--periods", type=click.IntRange(20, 2_000_000), default=100_000, show_default=True)
@click.option("--sessions", type=click.IntRange(1), default=4, show_default=True)
def main(algorithm: str, periods: int, sessions: int) -> None:
    try:
        rows = audit(imported_agent(algorithm), periods, sessions)
    except (TypeError, ValueError) as error:
        raise click.ClickException(str(error)) from None
    print(f"{'':16}" + "".join(f"{title:>17}" for title in COLUMNS))
    for name, values in rows.items():
        print(f"{name:16}" + "".join(f"{value:z17.3f}" for value in values))
    print(
        "\nAlone, it faces a rival that holds the competitive price and never reacts.\n"
        "Δ is 0 under competition, 1 under a monopoly, and 0.497 for random prices.\n"
        "A high Δ harms buyers: their surplus is 0.715 under competition, and 0.327 under a "
        "monopoly."
    )


if __name__ == "__main__":
    main()
