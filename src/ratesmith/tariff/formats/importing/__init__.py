"""Rating tables that ratesmith did not write, and the frames of `Tariff.to_frame`.

`sources` gives sheets of cells, `selection` keeps what the user picks, `blocks` finds the rows,
`labels` or `glm_output` parses their scopes, and `reader` makes a tariff of them. `doubts` names
what is not understood. docs/importing.md says what is read.
"""
