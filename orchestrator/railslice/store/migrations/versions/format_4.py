"""Format version 4: a reservation may have changed another in place, and then shares its circuit.

The documents need no change. An older release would take such a circuit for a stray, and delete it.
"""

revision = "4"
down_revision = "3"


def upgrade() -> None:
    pass
