"""All the rules of a slice's life. Nothing here waits, reads a clock or does any I/O."""
