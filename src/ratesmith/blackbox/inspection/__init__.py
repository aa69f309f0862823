"""The public functions that inspect a black box."""
