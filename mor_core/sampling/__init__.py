"""Costly evaluation: remembered, spread over workers, and resumable."""
