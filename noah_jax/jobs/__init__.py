"""Whole jobs on hypergraphs and models. The command line and the Python interface both call these."""
