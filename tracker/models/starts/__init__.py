"""Where a search of each kind of model should begin."""
