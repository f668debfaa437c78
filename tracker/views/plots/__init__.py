"""Pictures of fits and batches, drawn with Matplotlib."""
