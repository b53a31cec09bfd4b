"""Degree matching, NoAH-plus's default way to generate. `reference.match_degrees` says plainly what it does.

A *run* makes one whole hypergraph. `process.py` is a run: it takes its input and its scores from `layout.py`, draws
nodes from `trees.py`, and keeps what it has made in `record.py`. `calibration.py` tunes it.
"""
