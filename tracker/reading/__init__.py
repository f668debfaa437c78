"""Reading users' files and arrays into observations. `dataset.load` is the entry point.

A file is never misread silently. Where it can be read in more than one way, the reader stops and lists the
options that would settle the matter.
"""
