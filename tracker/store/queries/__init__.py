"""All that answers from the database."""
