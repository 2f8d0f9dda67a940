"""The lifecycle of a slice: reserve, retry, change, release, reconcile."""
