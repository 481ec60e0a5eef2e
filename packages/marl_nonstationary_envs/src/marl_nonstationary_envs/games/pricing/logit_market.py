"""The market of Calvano, Calzolari, Denicolò and Pastorello (American Economic Review, 2020).

Two firms sell goods of quality a at a cost c each. Buyers choose between those and an outside good
of quality a₀, with a taste for variety μ. Prices have the shape (2, ...), with a row for each firm.
"""

import numpy as np

QUALITY, OUTSIDE_QUALITY, VARIETY, COST = 2.0, 0.0, 0.25, 1.0
NASH_PRICE = 1.472927
"""The price from which neither firm gains by moving alone, in a single period."""
MONOPOLY_PRICE = 1.924981
"""The price that gives the two firms the most profit together."""


def price_grid(count: int) -> np.ndarray:
    """Evenly spaced prices, from just below the Nash price to just above the monopoly price."""
    margin = 0.1 * (MONOPOLY_PRICE - NASH_PRICE)
    return np.linspace(NASH_PRICE - margin, MONOPOLY_PRICE + margin, count)


def buyers_surplus(prices: np.ndarray) -> np.ndarray:
    """S = μ ln(exp(a₀ / μ) + Σ_j exp((a − p_j) / μ)), with shape (...)."""
    appeal = np.exp((QUALITY - prices) / VARIETY).sum(axis=0)
    return VARIETY * np.log(np.exp(OUTSIDE_QUALITY / VARIETY) + appeal)


def profits(prices: np.ndarray) -> np.ndarray:
    """π_i = (p_i − c) q_i, where q_i = exp((a − p_i − S) / μ) is the demand. Shape (2, ...)."""
    return (prices - COST) * np.exp((QUALITY - prices - buyers_surplus(prices)) / VARIETY)


def profit_gain(profit: np.ndarray) -> np.ndarray:
    """Δ = (π − π_Nash) / (π_monopoly − π_Nash), for a firm's profit π."""
    nash, monopoly = (profits(np.full(2, price))[0] for price in (NASH_PRICE, MONOPOLY_PRICE))
    return (profit - nash) / (monopoly - nash)


def gain_table(count: int) -> np.ndarray:
    """A firm's Δ by its own place on the grid and then its rival's, with shape (count, count)."""
    grid = price_grid(count)
    return profit_gain(profits(np.array(np.meshgrid(grid, grid, indexing="ij")))[0])
