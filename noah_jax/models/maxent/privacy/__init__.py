"""Differential privacy for one hyperedge.

To check the guarantee, read `release.py`, then `noise.py`, and then the sums at the end of `../features.py`.
"""
