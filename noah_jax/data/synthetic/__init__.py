"""Nodes that resemble the real ones and are not them. Start at `nodes.py`."""
