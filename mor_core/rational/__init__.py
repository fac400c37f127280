"""Rational bases and interpolants."""
