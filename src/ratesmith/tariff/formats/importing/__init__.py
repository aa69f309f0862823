"""Rating tables that ratesmith did not write, and the frames of `Tariff.to_frame`.

`sources` gives sheets of cells, `blocks` finds their rows, `labels` parses the rows' scopes, and
`reader` makes a tariff of them. docs/importing.md says what is read.
"""
