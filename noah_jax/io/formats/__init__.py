"""One module per file format, and in `detect.py` the choice among them.

Each format has `claim`, which says whether a file is its own or may be, and `read`.
"""
