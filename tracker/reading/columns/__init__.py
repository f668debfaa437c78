"""Which column of a table holds what. `roles.find` runs the search."""
