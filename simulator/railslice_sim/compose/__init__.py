"""Docker Compose files for a scenario."""
