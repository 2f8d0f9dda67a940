from railslice_proto.errors import RailsliceError
from railslice_proto.slices import Answer


class NotAdmittedError(RailsliceError):
    """The providers were asked, and not every domain accepted."""

    def __init__(
        self,
        message: str,
        slice_id: str,
        answers: list[Answer],
        suggested_delay_ms: float | None,
        keyed: bool = False,
    ) -> None:
        super().__init__(message)
        self.slice_id = slice_id
        self.answers = answers
        self.suggested_delay_ms = suggested_delay_ms
        # The same request would only be given this result again.
        self.keyed = keyed

    @property
    def refused(self) -> bool:
        """False when the only trouble was reaching the providers."""
        return any(answer.outcome == "refused" for answer in self.answers)


class DeletedMeanwhileError(RailsliceError):
    """The slice was deleted while this request was working on it."""

    def __init__(self, slice_id: str) -> None:
        super().__init__(f"slice {slice_id} was deleted before this request could finish")
        self.slice_id = slice_id
