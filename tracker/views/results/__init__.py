"""Results as the Python prompt, a notebook and pandas get them. Each is drawn by its command's own view."""
