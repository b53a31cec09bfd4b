"""What all generators share: the interface to the jobs, their settings, and the streaming of their samplers."""
