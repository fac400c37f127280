"""Errors, notices and checked values."""
