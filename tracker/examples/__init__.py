"""The data of the papers, and specs that repeat their studies."""
