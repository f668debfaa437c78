"""The keys of every result that the API returns and the commands print. They are plain dicts, and need no NumPy."""
