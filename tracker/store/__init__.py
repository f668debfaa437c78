"""The database: its schema, writing and queries."""
