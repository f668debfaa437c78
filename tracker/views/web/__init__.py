"""The web view, and the service that accepts work."""
