"""NoAH behind the generator interface: a whole fit, the stored parameters, effects and steering."""
