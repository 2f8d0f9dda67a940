"""The operator's page: static files that use the public API like any other client."""
