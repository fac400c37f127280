"""The matrices that finite-element programs export."""
