from railslice.bell import Bell, Bells
from railslice.store.cluster import ClusterStore
from railslice.store.commits import Committer
from railslice.store.conditions import ConditionStore
from railslice.store.database import Database
from railslice.store.deliveries import DeliveryStore
from railslice.store.events import EventStore
from railslice.store.feedback import FeedbackStore
from railslice.store.leaks import LeakStore
from railslice.store.load import LoadLedger
from railslice.store.measurements import MeasurementStore
from railslice.store.providers import ProviderStore
from railslice.store.pulse import Pulse
from railslice.store.reservations import ReservationStore
from railslice.store.slices import SliceStore


class Store:
    """One open database, by topic. `shared` says whether other replicas may be using it."""

    def __init__(self, location: str) -> None:
        self._database = Database(location)
        # They ring at this process's writes, and `Pulse` rings them for those of other replicas.
        self.bells = bells = Bells(*(Bell() for _ in Bells._fields))
        self.pulse = Pulse(self._database, bells)
        self.committer = committer = Committer(self._database, bells)
        self.shared = self._database.shared
        self.cluster = ClusterStore(self._database)
        self.providers = ProviderStore(self._database)
        self.load = LoadLedger(self._database)
        self.slices = SliceStore(self._database)
        self.reservations = ReservationStore(self._database)
        self.leaks = LeakStore(self._database)
        self.conditions = ConditionStore(self._database, committer)
        self.events = EventStore(self._database)
        self.measurements = MeasurementStore(self._database, committer)
        self.deliveries = DeliveryStore(self._database, committer)
        self.feedback = FeedbackStore(self._database, committer)

    def close(self) -> None:
        self._database.close()
