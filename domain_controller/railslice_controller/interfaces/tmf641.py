"""TMF641 service ordering, and OpenSlice's dialect. Orders stay on record when they are done."""

import uuid
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import Any, ClassVar, Literal

from pydantic import BaseModel, Field
from starlette.requests import Request
from starlette.responses import Response

from railslice_controller.interfaces.base import (
    Interface,
    RequestError,
    Standing,
    Ticket,
    checked,
    no_route,
    read_json,
)

_PAGE_SIZE = 1000
_ADDITION: dict[Standing, str] = {"pending": "inProgress", "refused": "rejected"}
_SERVICE: dict[Standing, str] = {"pending": "reserved", "held": "active"}
_INVENTORY = "/../../serviceInventory/v4/service/"


class _Characteristic(BaseModel):
    name: str
    value: Any


class _Reference(BaseModel):
    id: str


class _Service(BaseModel):
    id: str | None = None
    serviceSpecification: _Reference | None = None
    serviceCharacteristic: list[_Characteristic] = []
    supportingService: list[_Reference] = []


class _Item(BaseModel):
    id: str
    action: Literal["add", "delete"]
    state: str | None = None
    service: _Service


class _Order(BaseModel):
    externalId: str | None = None
    description: str = ""
    items: list[_Item] = Field(min_length=1, max_length=1)


class _Cancellation(BaseModel):
    serviceOrder: _Reference


class _Paging(BaseModel):
    offset: int = Field(0, ge=0)
    limit: int = Field(_PAGE_SIZE, ge=0)


@dataclass(slots=True)
class _Placed(Ticket):
    """A delete order has the key of the reservation that it ends."""

    deletes: bool = False
    # Set where the reservation does not tell.
    state: str | None = None
    # For OpenSlice: the state of its service when it was completed.
    ended_as: str | None = None


class ServiceOrders(Interface[_Placed]):
    """Takes any specification. A service has the id of the order that added it, with a prefix."""

    media_type = "application/json;charset=utf-8"
    _items, _placed_status = "serviceOrderItem", 201
    # The catalogue: each characteristic's name, with its unit in ms or Mbit/s.
    _delays: ClassVar = {"delay": 1.0, "Packet Delay Budget": 1e3}
    _throughputs: ClassVar = {"throughput": 1.0}
    # The states in which an order has made its service.
    _with_service: ClassVar = ["completed"]

    async def handle(self, request: Request, path: str) -> Response:
        collection, _, id = path[1:].partition("/")
        match request.method, collection, id:
            case "POST", "serviceOrder", "":
                return self.answer(
                    self._view(self._place(await read_json(request))), self._placed_status
                )
            case "GET", "serviceOrder", "":
                return self._list(request)
            case "GET", "serviceOrder", _:
                if id not in self.records:
                    raise RequestError(404, "there is no such order")
                return self.answer(self._view(self.records[id]))
            case "POST", "cancelServiceOrder", "":
                return self._cancel(checked(_Cancellation, await read_json(request)))
        raise no_route(request, collection in ("serviceOrder", "cancelServiceOrder"))

    def error_body(self, error: RequestError) -> Any:
        return {"code": str(error.status), "reason": error.detail}

    def _place(self, document: dict[str, Any]) -> _Placed:
        if not isinstance(document.get(self._items), list):
            raise RequestError(400, f"{self._items}: is required")
        order, id = checked(_Order, document | {"items": document[self._items]}), str(uuid.uuid4())
        item = order.items[0]
        document = document | {"id": id, "orderDate": datetime.now(UTC).isoformat()}
        if item.action == "delete":
            self.records[id] = self._deletion(item, document)
            return self.records[id]
        if item.service.serviceSpecification is None:
            raise RequestError(400, "serviceSpecification: is required")
        if (delay_ms := self._amount(item, self._delays)) is None:
            raise RequestError(400, f"the catalogue needs one of: {', '.join(self._delays)}")
        claim = self.claim(id, order.description, delay_ms, self._amount(item, self._throughputs))
        placed = _Placed(*claim, document, state=self._held_back(item))
        if placed.state:
            self.records[id] = placed
        else:
            self.begin(id, placed)
        return placed

    def _deletion(self, item: _Item, document: dict[str, Any]) -> _Placed:
        added = self.records.get(self._service_named(item.service).removeprefix("service-"))
        if added is None or added.deletes or self._state(added) not in self._with_service:
            raise RequestError(400, "there is no such service")
        state = self._held_back(item) or (None if self.can_release(added) else "failed")
        if state is None:
            self.release(added)
        return _Placed(added.key, added.request, document, added.decision, True, state)

    def _cancel(self, cancellation: _Cancellation) -> Response:
        placed = self.records.get(cancellation.serviceOrder.id)
        if placed is None or placed.deletes or self._state(placed) != "inProgress":
            raise RequestError(409, "there is no such order in progress")
        self.release(placed)
        placed.state = "cancelled"
        task = {"id": str(uuid.uuid4()), "state": "done", **cancellation.model_dump()}
        return self.answer(task, 201)

    def _list(self, request: Request) -> Response:
        query = dict(request.query_params)
        paging = checked(_Paging, query)
        orders = [] if self._provisioning.warming_up else list(self.records.values())
        if "externalId" in query:
            orders = [x for x in orders if x.document.get("externalId") == query["externalId"]]
        page = orders[paging.offset :][: min(paging.limit, _PAGE_SIZE)]
        counts = {"X-Total-Count": str(len(orders)), "X-Result-Count": str(len(page))}
        return self.answer([self._view(placed) for placed in page], headers=counts)

    def _state(self, placed: _Placed) -> str:
        if placed.state:
            return placed.state
        if placed.deletes:
            return "inProgress" if self.standing(placed) == "held" else "completed"
        return _ADDITION.get(self.standing(placed), "completed")

    def _view(self, placed: _Placed) -> dict[str, Any]:
        state, document = self._state(placed), placed.document
        item = document[self._items][0] | {"state": self._spelt(state)}
        if state in self._with_service and not placed.deletes:
            item["service"] = item["service"] | self._made(placed, f"service-{document['id']}")
        view = document | {"state": self._spelt(state), self._items: [item]}
        if state == "rejected" and placed.decision:
            view["note"] = [{"id": "1", "text": placed.decision.reason}]
        return view

    def _amount(self, item: _Item, units: dict[str, float]) -> float | None:
        for each in item.service.serviceCharacteristic:
            if each.name in units:
                try:
                    return self._number(each.value) * units[each.name]
                except (TypeError, ValueError, KeyError):
                    raise RequestError(400, f"{each.name}: is not a number") from None
        return None

    # The rest is what a dialect changes.

    def _number(self, value: Any) -> float:
        return float(value)

    def _spelt(self, state: str) -> str:
        return state

    def _held_back(self, item: _Item) -> str | None:
        return None

    def _made(self, placed: _Placed, service_id: str) -> dict[str, Any]:
        return {"id": service_id, "state": _SERVICE.get(self.standing(placed), "terminated")}

    def _service_named(self, service: _Service) -> str:
        return service.id or ""


class OpenSlice(ServiceOrders):
    """An order says how its deployment ended, and only the inventory says what became of it.

    `provision_s` stands for the minute that orders wait, and `never_finish` for manual activation.
    """

    _items, _placed_status = "orderItem", 200
    _delays: ClassVar = {"Slice quality of service parameters: Packet Delay Budget": 1e3}
    _throughputs: ClassVar = {
        "Downlink throughput per network slice: Guaranteed downlink throughput quota": 1e-3
    }
    _with_service: ClassVar = ["inProgress", "completed"]

    async def handle(self, request: Request, path: str) -> Response:
        collection, _, id = path.rpartition("/")
        if collection == "" and id == "cancelServiceOrder":
            raise no_route(request, False)
        if request.method != "GET" or not (
            path.startswith(_INVENTORY) or collection == "/serviceOrder"
        ):
            return await super().handle(request, path)
        if (placed := self.records.get(id.removeprefix("service-"))) is None:
            return Response()
        if path.startswith(_INVENTORY):
            return self.answer(super()._made(placed, id))
        return self.answer(self._view(placed))

    def _state(self, placed: _Placed) -> str:
        return "completed" if (state := super()._state(placed)) == "rejected" else state

    def _number(self, value: Any) -> float:
        return float(value["value"])

    def _spelt(self, state: str) -> str:
        return state.upper()

    def _held_back(self, item: _Item) -> str | None:
        return None if item.state == "ACKNOWLEDGED" else "initial"

    def _made(self, placed: _Placed, service_id: str) -> dict[str, Any]:
        placed.ended_as = placed.ended_as or (
            None
            if self.standing(placed) == "pending"
            else super()._made(placed, service_id)["state"]
        )
        return {"supportingService": [{"id": service_id}], "state": placed.ended_as or "reserved"}

    def _service_named(self, service: _Service) -> str:
        return service.supportingService[0].id if service.supportingService else ""
