"""The handle that an agent holds. Its calls become events, which `run_writer` puts in a send queue."""
