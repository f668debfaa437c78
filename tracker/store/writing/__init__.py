"""All that changes the database."""
