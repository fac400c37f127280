"""What a method declares, gets and returns."""
