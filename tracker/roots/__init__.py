"""Search for roots; verify, classify and merge them; choose one."""
