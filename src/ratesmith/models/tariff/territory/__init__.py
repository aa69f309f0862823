"""Postcodes on a map: where they lie, a smooth effect over them, and zones that cover them all."""
