"""Results as people read them: a tree for each result, a renderer for each format, and plots."""
