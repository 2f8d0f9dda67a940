"""Durable state, on SQLite or PostgreSQL. Every public method is one whole transaction."""
