# Curves of random straight segments. They test the risk model out of family.
name: polylines
budget_ms: 90
curve: polyline
