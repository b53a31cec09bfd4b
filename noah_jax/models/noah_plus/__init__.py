"""NoAH-plus: draws a size, then adds members one at a time by degree, attributes and community."""
