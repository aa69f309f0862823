"""`MaidrrSurrogate` finds its own groups."""
