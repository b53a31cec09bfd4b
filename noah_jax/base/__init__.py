"""Errors, keys and array operations. They know nothing of hypergraphs."""
