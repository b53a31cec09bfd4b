"""Moves a fitted model to other nodes: a user's own, or any number of synthetic ones."""
