"""Why a likelihood has no maximum, and what to do instead. The prose is made last, from how the search ended."""
