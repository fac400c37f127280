"""Measuring a model against the system that it stands for."""
