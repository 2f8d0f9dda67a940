"""The tuned numbers of planning, apart from those of the curve model. All are heuristic.

None has a unit of delay, throughput or time, so they hold at any scale. Limits on a search's
effort or memory change no belief, and stand beside the code that they limit.
"""

FADING_ROUNDS = 300.0
"""Deliveries, and evidence on sites, fade by a factor e over this many rounds."""
SLIP = 0.004
"""The chance that even a new answer follows no curve and no rule."""
PEER_SPREADS = (0.2, 0.8)
"""What is unknown is log-normal around its like, with either of these deviations."""

# Hopeless budgets

HOPELESS = 0.05
"""A plan that is less likely than this is hopeless."""
STARVED_SHARE = 0.25
"""A domain is starved if it gets less than this part of its share in a roomy plan."""
TOKEN_SHARE, NO_CHANCE = 0.01, 1e-3
"""A retry has given up on a domain that gets less of the budget, and less chance, than these."""

# Suggested budgets

LIKELY, COMFORTABLE = 0.5, 0.8
"""A suggested budget reaches the first chance, or the second if that takes little more delay."""
LITTLE_MORE_DELAY = 1.25

# Retries

LOOSER = 1.05
"""After a refusal, the same provider is asked again only for this many times the delay."""
CLOSED_ODDS = 0.04
"""The odds that a provider is full or closed, against each other reason to refuse."""

# Between learning rounds

COOLDOWN_CHANCE, RETRY_COOLDOWN_CHANCE = 1e-3, 0.25
"""A run of refusals that was given less chance is more than bad luck. A retry is warier."""

# Sites

SITE_WIDTHS, SITE_CEILINGS = (0.03, 0.1, 0.25), (0.8, 0.4)
"""A site's own curve rises to 1 with one of these widths in ln d, or with the middle one to a
ceiling, which is half as likely. Its location lies `PEER_SPREADS` from the overall curve's rise."""
SITE_MEMORY_ANSWERS = 150.0
"""An answer fades by a factor e over so many later ones of its provider at its site."""
SITE_STALE_ANSWERS = 20.0
"""After about this many answers elsewhere, the overall curve has to prove itself at a site anew."""

# Promises

PROMISE_TOLERANCE = 0.02
"""A promise is broken if the delivered delay exceeds it by more than this share."""
PROMISE_TRUST = 0.25
"""A provider starts with this many kept promises to its name."""
PROMISE_MARGIN = 0.12
"""Delays vary, so a delivery of x vouches for a promise d by degrees, as ln(d / x) nears this."""
DELIVERIES_KEPT = 16
"""Of each provider, this many of the newest kept promises are remembered, and as many broken."""

# Occupancy: what is remembered

ACCEPTS_KEPT, REFUSALS_KEPT = 96, 32
"""Of each provider, this many of the newest answers to our own asks are kept."""
OVERTAKEN = 3
"""A refusal that is older than those accepts is set aside once so many of them asked for more.

Otherwise chance refusals would pile up, and look like a capacity."""
MEMORY_ROUNDS = 800.0
"""An answer of age a no longer holds with probability 1 − exp(−a / MEMORY_ROUNDS)."""
ACCEPTS_ANYWAY = 0.75
"""The chance of an accept, in an answer that does not follow the rule."""

# Occupancy: the kinds of provider

RULE_SHARE = 0.5
"""The chance that a provider has a hard floor, instead of following the curve model."""
OUTSIDE_ANSWERS = 5.0
"""This many answers to other customers, which only the curve model reads, halve those odds."""
LIMITED_SHARE = 0.3
"""The chance that a provider has a capacity that our load could reach."""
UNDERCUT_SHARE = 0.1
"""That chance is multiplied by this for a provider that declares a capacity."""
SLICES_SHARE = 0.25
"""The chance that a capacity is counted in slices, although requests name a throughput."""
VOLATILITIES = (0.002, 0.08, 0.25)
"""The scales on which other customers' load moves a capacity, as shares of it."""
WANDER_ROUNDS = 30.0
"""After a rounds, a capacity has moved by √(1 − exp(−a / WANDER_ROUNDS)) of its volatility."""
FORECAST_ROUNDS = 5.0
"""A fit forecasts for this many rounds ahead."""
BLOCKED = 0.1
"""A forecast allows that there is no room at all, with this times the volatility for its chance."""
RISE_SPREAD = 0.7
"""A forecast allows that the floor has risen, with the volatility for its chance. The log of that
rise is exponential, with this mean."""

# Occupancy: pooling

CAPACITY_RANGE = 1e4
"""With no peers, a capacity is log-uniform between one ask and this many."""
FLOOR_BELOW_ASKS, FLOOR_SPREAD = 2.0, 1.0
"""With no peers, a floor is log-normal, this many times below its domain's typical ask."""
OTHER_DOMAINS = 0.25
"""A provider in another domain weighs this much as a peer."""
MOST_LIKE_PEERS = 3.0
"""Whether the sites of a provider's peers share their room counts for at most so many nats."""

# Occupancy: when it takes part

NEAR = 1.5
"""A capacity is located if it lies below this multiple of the highest load that we asked for."""
SCARCE, STILL_SCARCE = 0.9, 0.5
"""A domain is scarce once one of its providers is this likely to have a located capacity, and
until that has fallen to the second chance."""
DECLARED_FILL = 0.5
"""It is also scarce while we have lately held this share of a capacity that was declared."""
CROWDED = 0.7
"""A refusal is kept from the curve model if our load had cut its chance below this share."""

# Bid prices

DEMAND_ASKS, DEMAND_CLASSES = 96, 6
"""A domain's demand is its newest asks, in this many classes of equal size by their delay."""
PROTECTION = 3.0
"""Demand exceeds a class's room on the scale of this many times the slices that compete for it."""
AMPLE_ROOM = 10.0
"""A provider's room counts up to this many times those slices."""
MOST_SACRIFICED = 0.25
"""A plan gives up at most this share of the likeliest plan's chance, to spare a provider. If the
prices ask for more, they are tried again at this share of themselves."""

# The cheapest plan

REFUSAL_COST = 0.05
"""What a refusal is worth avoiding, as a share of the plan's price, with one attempt to spare."""
