"""Agents that read a prompt and reply in words."""
