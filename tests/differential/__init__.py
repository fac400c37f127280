"""Every figure and verdict of a reduction, held against arithmetic that does not round."""
