"""The shell's front end: a command for each operation."""
