"""Reads runs back, and talks to their agents."""
