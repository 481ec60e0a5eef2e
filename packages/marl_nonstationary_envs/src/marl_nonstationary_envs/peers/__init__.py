"""Peer policies and the rules by which they learn."""
