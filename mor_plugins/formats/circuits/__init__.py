"""Linear circuits: SPICE netlists and SPEF parasitics."""
