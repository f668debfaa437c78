"""The kinds of edge. They stand alone so that queries can use them without NumPy."""

FEWER = "fewer"
SHARE = "share"
NEVER = "never"
EARLY = "early"
LIMIT = "limit"
CORNER = "corner"
OTHER = "other"
STEEPER = "steeper"  # no edge, and never stored: what answers in place of a corner that the data refute

MEANINGS = {
    FEWER: "a component fewer",
    SHARE: "a share of 1",
    NEVER: "a component never fails",
    EARLY: "a component has failed by the first inspection",
    LIMIT: "the threshold has run off",
    CORNER: "the shape 1 corner",
    OTHER: "a parameter has run off",
}
# A model's own maximum makes an edge of these kinds. One of the others is no root of any model.
ROOTED = (FEWER, SHARE, NEVER, LIMIT)
