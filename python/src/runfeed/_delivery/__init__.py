"""Holds events until they are stored: a queue for each handle, and one batcher for the feed."""
