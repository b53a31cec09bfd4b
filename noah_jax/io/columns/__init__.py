"""Turns cells into typed columns: what a cell means, which column holds the ids, and how a column is cut into bits."""
