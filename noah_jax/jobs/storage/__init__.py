"""What jobs keep on disk: the model file, and the checkpoint of an unfinished fit."""
