"""How far a generated hypergraph is from a real one. Everything here is float64 on sparse matrices."""
