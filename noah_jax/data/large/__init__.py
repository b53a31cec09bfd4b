"""Hyperedges that need not fit in memory, or in one process. Small data is the case of one piece and one process.

`pieces.py` goes through them, `census.py` counts them, and `runs.py` sorts on disk. `shares.py` moves them between
processes.
"""
