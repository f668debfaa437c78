"""Finding fits: by options and by an expression, in any order. docs/history.md has the language."""
