"""The private parts of the public modules for frameworks."""
