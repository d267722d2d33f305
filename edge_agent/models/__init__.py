"""Artefacts, and the evaluation of each method."""
