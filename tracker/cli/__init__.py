"""The commands. Each parses, calls one thing and renders."""
