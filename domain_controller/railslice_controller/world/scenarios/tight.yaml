# The paper's world with little slack, where methods differ most.
name: tight
budget_ms: 70
