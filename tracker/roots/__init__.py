"""The search for the roots of a likelihood and for its edges, and the rules that judge them."""
