"""The occupancy model: how a provider's answer depends on the load that we hold there.

    answers     the newest answers to our own asks, each with the load held at the time
    pooling     each provider's prior, from the posteriors of the others
    posterior   one provider's floor, capacity and kind, from its answers
    surfaces    the posteriors, tabulated by delay and load
    pools       all providers' posteriors, by their whole load or by that at one site
    model       a learning round
    beliefs     what a round leaves to planning, and the curves at the load of one moment

It wraps a curve model, which needs to know nothing of load. docs/capacity.md has the method.
"""
