"""From a file to a grid of cells, and from a cell to a number.

Nothing here knows what the cells mean. Where a choice depends on that, as a separator or a code
page does, the caller passes a function that judges each candidate.
"""
