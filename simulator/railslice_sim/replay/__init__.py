"""Playing a scenario against a real stack over HTTP, scored with the truth."""
