"""The lie of each kind of likelihood: its scales, its labels, and where it holds no root."""
