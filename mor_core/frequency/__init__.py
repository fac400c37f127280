"""The frequency axis, and which error counts on it."""
