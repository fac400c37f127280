"""The built-in reduction methods, one package a family."""
