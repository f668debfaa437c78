"""The data of the papers."""
