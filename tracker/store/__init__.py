"""The database: its schema and connections, with writing, queries and archives below them."""
