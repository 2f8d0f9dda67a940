# The paper's world at a twentieth of its delays.
name: scale-small
scale: 0.05
budget_ms: 5
