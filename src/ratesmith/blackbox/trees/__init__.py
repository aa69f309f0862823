"""Tree models read into one form, from which effects follow without calling the model."""
