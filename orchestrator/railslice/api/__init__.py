"""The HTTP APIs: thin translations onto the service."""
