"""The maximum-entropy generator behind the generator interface."""
