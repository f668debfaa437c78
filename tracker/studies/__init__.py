"""The numerics of simulation studies: drawing their data, their truth, and their measures."""
