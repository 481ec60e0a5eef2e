"""The built-in games. All that is special to one is in its module."""

from marl_nonstationary_envs.games import coin_game, ipd, other_matrix_games, rps
from marl_nonstationary_envs.games.base import BaseGame
from marl_nonstationary_envs.games.cheetah.game import HalfCheetah, HalfCheetahLeague
from marl_nonstationary_envs.games.pricing.game import Pricing

GAMES: dict[str, type[BaseGame]] = {
    "ipd": ipd.PrisonersDilemma,
    "rps": rps.RockPaperScissors,
    "half_cheetah": HalfCheetah,
    "half_cheetah_league": HalfCheetahLeague,
    "coin_game": coin_game.CoinGame,
    "chicken": other_matrix_games.Chicken,
    "stag_hunt": other_matrix_games.StagHunt,
    "matching_pennies": other_matrix_games.MatchingPennies,
    "matrix_game": other_matrix_games.OwnPayoffs,
    "pricing": Pricing,
}
