"""The immutable hypergraph, its columns, and the forms in which hyperedges travel."""
