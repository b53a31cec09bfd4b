"""One module per file format, and in `detect.py` the choice among them.

Each format has `claim`, which says how sure it is that a file is its own, and `read`.
"""
