"""Every tuned number of the default risk model, by the module that uses it.

They are heuristic: set by hand, and checked on the benchmark's worlds with seeds from 1000. No
delay among them is in milliseconds, so the model works at any scale. The modules keep only the
resolution of their grids, limits on effort, and guards against underflow.
"""

MEMORY = 0.995
"""The share of any evidence that outlasts a round in which the provider is heard."""
WELL_KNOWN = 100
"""So many answers describe a provider: they outweigh its neighbours', and show where it is now."""
EVIDENCE_FLOOR = -30
"""No hypothesis falls further behind the best, in nats, so that each can come back."""
CLEAN = 0.001
"""The share of wrong labels that even a clean provider is allowed."""

# curve_families

QUEUES, LONG_TAIL, TAIL_MIDDLE = (1, 3, 400), 0.95, 0.35
"""The gamma waits' shapes. The lognormal one's σ, and how far past its median its middle is."""
PATH_SHARPNESSES, PATHS_APART, PATHS_WEIGHT = (20, 2.5), 1.15, 0.35
"""Two paths: how sharply each rises, how far from the middle, and their weight against a wait's."""
HEIGHT_SKEW = 2.5
"""Heights are 1 less even steps to this power: finest near 1, where good providers differ."""
FULL_HEIGHT = 0.56
"""The chance that a curve reaches 1."""
NOISES, NOISY_CEILINGS, NOISY_WEIGHT = (0.04, 0.22), (0.8, 0.5), 0.05
"""The range of the shares of wrong labels, the ceilings that they may have besides 1, and the
weight of each such level against a clean one."""

# pooling

MIDDLE_GUESS, SIZE_GUESS, DOUBT = -0.8, -1.4, 0.75
"""The logs of a curve's middle and size over the delay that is usually asked, and their scale."""
MIDDLE_SPREADS, SIZE_SPREADS = (0.12, 0.35, 1.0), (0.04, 0.25, 0.6)
"""How far a domain's providers may lie apart in those logs. Each is a hypothesis."""
EXCEPTIONS, EXCEPTION_SPREAD = 0.02, 2.5
"""The chance that a provider is unlike its domain, and how far off it then lies."""
TAIL_FREEDOM = 4
"""The degrees of freedom of all these Student's t distributions."""
LESS_ALIKE = 0.33
"""The odds of "levels vary" against "one form for all", and of "families vary too" against that."""
BORROWED = 0.8
"""The share of a domain's prior for size and form that comes from the other domains."""

# counts and attribution

FULLEST_BIN = 150.0
"""Traffic that always asks for one delay must not drown what is known of the others."""
HALF_LIFE = 3000
"""Within a round, such as an imported history, this many later answers halve an answer's weight."""
NEAR_CAPACITY = 6
"""An answer's weight is its chance to pass for throughput, to this power. Near capacity, any error
in that chance would be taken for a low ceiling, and stay so."""
GROWTH_PER_FIT = 0.08
"""A curve is fitted anew once this share of its counts is new."""

# drift

STRENGTHS = 0.06, 0.25, 1.0
"""Standard deviations of the motion, in drift units."""
WANDER_DAMPING, CYCLE_DAMPING, PERIODS = 0.9, 0.98, (28, 56)
"""A curve wanders, with as much noise on top, or goes round a cycle of about so many rounds."""
CREEP = 0.005
"""The standard deviation of the level's step in a round."""
SKEW, SKEW_REACH = 0.8, 0.4
"""Load adds delay more readily than idleness takes it away, so troughs are shallow."""
LEAST_UNIT, UNIT_PACE = 6, 0.2
"""The drift unit is the curve's size, but at least its middle over the first figure. The filters'
state is in that unit, so a fit of a well-known provider moves it only by the second."""
OUTAGE, RECOVERY = 0.01, 0.1
"""A round's chance that a provider begins to refuse everything, and that it stops."""
MOST_GAINED = 3
"""However good its day, no provider serves a delay as it would one more than so many times it."""

# changepoints

CHALLENGER_SIZES, CHALLENGER_REACH = (0.05, 0.5), 2.2
"""The range of their sizes over their middles, and how many `DOUBT`s those lie from the guess."""
ANCHOR_SLACK = 0.5
"""When the usual log-delay has moved so far, the challengers follow it and start over."""
HAZARDS, HAZARD_DECAY = (0.0005, 0.8), 0.7
"""The range of a round's chance h that a provider changes. Its prior falls as this power of h."""
SURE = 0.9
"""A provider has changed, and throughput is or is not an ask's obstacle, at this chance."""
HISTORY_SIGNIFICANT = 12.0
"""The log Bayes factor that a change in a history needs. Every place in every history is tried."""

# novelty

FAR_SHORT = 0.5
"""Asks for less than this share of the shortest accepted delay are counted, but not remembered."""
NOVEL_REACH = 1.0
"""A refusal outside the accepted range speaks for shifts of up to this many drift units."""

# throughput

USUAL_CAPACITY_MBPS, CAPACITY_SLOPE = 10_000, 0.75
"""The median and the shape of the log-logistic prior over capacities. Its lower tail is what keeps
refusals of large asks from lowering the chance of small ones."""
STEEPNESSES = 2, 5, 20
"""How sharply refusals may set in around a capacity."""
MOST_SLOWDOWN = 30
"""The most delay that throughput may cost, in drift units."""
UNLIMITED_WEIGHT = 0.25
"""The prior weight of "throughput does not matter", in each form, against 1 for the rest."""

# exploration

TRIAL_LENGTH, TRIAL_PATIENCE = 12, 4
"""The accepts that end a trial, and the silent rounds that do. The wait for a trial is as many
rounds as the first figure, and each failed trial doubles it."""
LONGEST_WAIT = 400
CREDIT_PER_ROUND, CREDIT_PER_REFUSAL = 0.004, 0.25
"""What a domain earns. A trial costs 1, and no more than that is saved."""
LEAST_CLAIM = 0.3
"""Added to a provider's acceptance when those that wait are ranked, so that none waits for ever."""
TRIAL_HANDICAP = 0.998
"""Multiplies the curves of those that are not on trial, so that one on trial wins the tie."""
