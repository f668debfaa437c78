"""How cells and titles are written: numbers, dates, statuses, labels and the words of headers."""
