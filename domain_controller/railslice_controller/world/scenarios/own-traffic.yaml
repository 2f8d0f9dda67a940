# Providers share no history: the orchestrator sees only its own requests.
name: own-traffic
shares_feedback: false
