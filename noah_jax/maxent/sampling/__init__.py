"""Draws a hypergraph from a summary.

Start with `matching`. It lays a shuffle out in `blocks`, and `control` steers the `chain` by what `measuring` finds.
"""
