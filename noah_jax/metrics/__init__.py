"""How far a generated hypergraph is from a real one. It works on the host, on sparse matrices."""
