"""The service's side of the planner: learning off the request path, and planning on it."""
