"""The built-in games. All that is special to one is in its module."""

from pkgutil import resolve_name

from marl_nonstationary_envs.games.base import BaseGame

_CLASSES = {
    "ipd": "ipd:PrisonersDilemma",
    "rps": "rps:RockPaperScissors",
    "half_cheetah": "cheetah.game:HalfCheetah",
    "half_cheetah_league": "cheetah.game:HalfCheetahLeague",
    "coin_game": "coin_game.game:CoinGame",
    "chicken": "other_matrix_games:Chicken",
    "stag_hunt": "other_matrix_games:StagHunt",
    "matching_pennies": "other_matrix_games:MatchingPennies",
    "group_ipd": "dilemmas:GroupPrisonersDilemma",
    "group_snowdrift": "dilemmas:GroupSnowdrift",
    "group_stag_hunt": "dilemmas:GroupStagHunt",
    "commons": "dilemmas:Commons",
    "matrix_game": "other_matrix_games:OwnPayoffs",
    "pricing": "pricing.game:Pricing",
}
GAMES: dict[str, type[BaseGame]] = {
    name: resolve_name(f"{__name__}.{path}") for name, path in _CLASSES.items()
}
