"""Rating tables that ratesmith did not write, and the frames of `Tariff.to_frame`.

`sources` gives sheets of cells, `layout` finds their entries, and `reader` makes a tariff of those.
docs/importing.md says what is read.
"""
