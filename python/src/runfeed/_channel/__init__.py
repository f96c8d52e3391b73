"""Keeps runs alive, and brings their endings, answers and messages."""
