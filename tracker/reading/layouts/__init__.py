"""Tables that do not give an age on each row: dates, tallies, warranty charts and peak flows."""
