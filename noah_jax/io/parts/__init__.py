"""Data in *parts*: a folder with ``nodes.csv``, and with the hyperedges in the files ``hyperedges/part-*``."""
