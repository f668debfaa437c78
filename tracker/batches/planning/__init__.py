"""From a command or a spec to a checked batch."""
