"""To and from other libraries' hypergraphs. Each library is imported only by the function that needs it."""
