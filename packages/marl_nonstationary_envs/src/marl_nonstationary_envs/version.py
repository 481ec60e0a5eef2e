"""The version of the whole project, which every package and every run takes from here."""

__version__ = "0.3.0"
