"""Noticing that the database is a restore or a copy, and settling what follows from that."""
