"""The origins of a refit's own starts. They stand alone so that queries can use them without NumPy."""

PARENT = "parent"  # a root of the fit that is repeated, as it stood
FOLLOWED = "followed"  # where one of its maxima arrived, on being followed to the new data
