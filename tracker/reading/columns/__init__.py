"""Finding what each column of a table holds (`roles.find`), and reading the columns in those roles."""
