"""Differential privacy for one node: its row of the table, and its place in any number of hyperedges.

To check the guarantee, read `release.py`, then the bounds in `sums.py` and `schema.py`, and then `../privacy/noise.py`.
`estimates.py` and `population.py` see only what was released.
"""
