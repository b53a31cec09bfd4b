"""What makes `sampler.py` fast. `joining.py` is the heart of it."""
