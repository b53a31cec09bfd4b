"""What every model with a loss shares: the optimizer step, the training loop and the devices."""
