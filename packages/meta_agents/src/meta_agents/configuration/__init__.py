"""Settings, each declared once, their presets, and the checked definition of a run."""
