"""The operations: each thing that a user can ask for, declared once.

An operation is a typed function under an `Operation`. The function is the Python API, and `cli/` and `service/`
make its command and its routes from the same declaration. `tracker --help` imports every module here, so each
operation imports the numerics and the store only when it runs.
"""
