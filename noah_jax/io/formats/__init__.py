"""One module per file format. Each has `claim`, which says how sure it is that a file is its own, and `read`."""
