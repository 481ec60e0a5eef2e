"""The bridge to Stable-Baselines3."""

try:
    import stable_baselines3  # noqa: F401
except ImportError:
    raise ModuleNotFoundError(
        "This needs Stable-Baselines3. Run: pip install stable-baselines3 sb3-contrib"
    ) from None
