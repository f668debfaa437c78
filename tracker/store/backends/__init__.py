"""What differs between the databases: how to connect, how to begin, and what an error means."""
