from railslice_proto.errors import RailsliceError


class StoreUnavailableError(RailsliceError):
    """The database cannot be used now: it is full, locked or out of reach.

    `in_doubt` is set when the connection was lost, so that the write may have been committed.
    """

    def __init__(self, message: str, *, in_doubt: bool = False) -> None:
        super().__init__(message)
        self.in_doubt = in_doubt


class ConflictError(RailsliceError):
    """Someone else changed the data first. Nothing was written."""


class RoomTakenError(ConflictError):
    """Another slice has taken the room that was planned with."""


class QuotaError(RailsliceError):
    """A client would hold more than its quota allows."""
