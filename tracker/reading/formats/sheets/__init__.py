"""The formats of workbooks: their values, and what the values alone would hide."""
