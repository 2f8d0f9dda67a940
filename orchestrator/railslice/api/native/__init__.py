"""Railslice's own API, under /v1."""
