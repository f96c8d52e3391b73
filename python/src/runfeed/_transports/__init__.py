"""Carries the requests of a feed's background threads to a server, or to what stands in for one."""
