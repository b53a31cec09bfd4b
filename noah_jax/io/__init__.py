"""Files in and out: one module per format, the attribute encoding, and the model file."""
