"""Proofs that are checked without a solver."""
