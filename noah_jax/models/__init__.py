"""The maths of NoAH and NoAH-plus. Nothing here reads a file, prints or keeps state."""
