"""The handle that an agent holds. Its calls become events, which `producer` puts in a send queue."""
