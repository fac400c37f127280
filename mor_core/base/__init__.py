"""Errors, notices and checked values."""

__version__ = "0.1.0"
