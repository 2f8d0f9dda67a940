"""What a site may say about where it is and what it holds, whatever its provider's driver."""

import re
from typing import Annotated, Any, Literal, Self

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, model_validator

from railslice_proto.providers import CapacityMbps, CapacitySlices

_MOST_CORNERS = 1000


class _Part(BaseModel):
    model_config = ConfigDict(frozen=True, allow_inf_nan=False)


class Point(_Part):
    latitude: float = Field(ge=-90, le=90)
    longitude: float = Field(ge=-180, le=180)


class Shape(_Part):
    """A circle or a polygon, as CAMARA writes them. The radius is in metres."""

    areaType: Literal["CIRCLE", "POLYGON"]
    center: Point | None = None
    radius: float | None = Field(None, gt=0)
    boundary: tuple[Point, ...] = Field((), max_length=_MOST_CORNERS)

    @model_validator(mode="before")
    @classmethod
    def _only_its_own_fields(cls, given: Any) -> Any:
        if not isinstance(given, dict):
            return given
        foreign = ("boundary",) if given.get("areaType") == "CIRCLE" else ("center", "radius")
        return {name: value for name, value in given.items() if name not in foreign}

    @model_validator(mode="after")
    def _complete(self) -> Self:
        if self.areaType == "CIRCLE" and not (self.center and self.radius):
            raise ValueError("a circle needs a center and a radius")
        if self.areaType == "POLYGON" and len(self.boundary) < 3:
            raise ValueError("a polygon needs a boundary of at least 3 points")
        return self


def tracking_area(code: object) -> int:
    """3GPP writes a code as four or six hexadecimal digits. Any other number is decimal."""
    if isinstance(code, str) and re.fullmatch("[0-9a-fA-F]{4}([0-9a-fA-F]{2})?", code):
        return int(code, 16)
    if type(code) in (int, str) and re.fullmatch("[0-9]{1,8}", str(code)):
        return int(str(code))
    raise ValueError('must be a tracking area code, such as 42 or "002A"')


class Place(_Part):
    serviceArea: Shape | None = None
    trackingAreas: frozenset[Annotated[int, BeforeValidator(tracking_area)]] = frozenset()
    capacity_mbps: CapacityMbps | None = None
    capacity_slices: CapacitySlices | None = None
