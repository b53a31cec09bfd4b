"""Degree matching, NoAH-plus's default way to generate. `reference.match_degrees` says plainly what it does.

A *run* makes one whole hypergraph, or its share of a very large one. `families.py` finds the shapes of the hyperedges,
and `quotas.py` deals them to the runs. `process.py` is a run: it takes its input and its scores from `layout.py`,
shares out a step's `draws.py`, finds their nodes in the sum trees, and keeps what it has made in `record.py`.
`calibration.py` tunes it.
"""
