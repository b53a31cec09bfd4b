"""Reads a long file, or a part, in *batches* of rows, so that memory follows the nodes and not the hyperedges.

`blocks.py` cuts text, and `text.py` and `parquet.py` make batches. `hyperedges.py` turns those into hyperedges.
"""
