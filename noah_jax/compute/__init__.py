"""Keys, array operations, the training loop, threads, devices and processes. They know nothing of hypergraphs."""
