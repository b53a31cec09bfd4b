"""Errors, keys, array operations, memory, threads and processes. They know nothing of hypergraphs."""
