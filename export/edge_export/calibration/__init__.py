"""Limits from healthy rows that the model was not fitted on."""
