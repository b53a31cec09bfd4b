"""Degree matching, NoAH-plus's default way to generate. `reference.match_degrees` says plainly what it does.

A *run* makes one whole hypergraph. `process.py` is a run: it takes its scores from `scores.py`, draws nodes from
`urn.py`, and keeps what it has made in `record.py`. `prepare.py` builds its input, `stream.py` strings runs together,
and `calibration.py` tunes it.
"""
