"""A local stack: controllers, orchestrators and a database, as child processes."""
