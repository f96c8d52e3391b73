"""Moves a model's stream into a run."""
