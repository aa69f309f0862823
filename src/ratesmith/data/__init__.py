"""Check and code the user's frame, target, exposure and offset, once."""
