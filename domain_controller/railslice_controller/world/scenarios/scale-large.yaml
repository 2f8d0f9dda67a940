# The paper's world at ten times its delays.
name: scale-large
scale: 10
budget_ms: 1000
