"""Differential privacy for one hyperedge. To check the guarantee, read `release`, then `noise`, then ``../sums.py``."""
