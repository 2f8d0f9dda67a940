"""CAMARA NetworkSliceBooking."""
