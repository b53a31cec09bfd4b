"""Writes hyperedges and nodes, whole or not at all. Start at `write.py`."""
