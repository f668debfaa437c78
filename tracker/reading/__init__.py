"""From users' files and arrays to observations."""
