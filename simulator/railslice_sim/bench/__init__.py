"""The service beside bare relays, on the same controllers, in one run."""
