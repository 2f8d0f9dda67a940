"""Benchmarks of planning speed, and of plans under constraints."""
