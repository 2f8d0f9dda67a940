"""Faults, crashes and traffic at once, followed by a check of the invariant."""
