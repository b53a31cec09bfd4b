"""The immutable hypergraph, its columns, and the forms in which hyperedges travel.

They need not fit in memory, or in one process: small data is the case of one of `pieces.py` and one of `shares.py`.
"""
