"""What draws nodes together, and whether a generator's samples can be trusted."""
