"""A provider's settings, shared out between its driver and the map of sites."""

from contextlib import suppress
from typing import Any

from pydantic import ValidationError

from railslice.errors import InvalidFieldError
from railslice.providers.drivers import loading
from railslice.sites.places import Place
from railslice_proto.providers import ProviderSpec
from railslice_proto.validation import field_errors

_CAPACITIES = {"capacity_mbps", "capacity_slices"}


def set_up(spec: ProviderSpec) -> loading.Setup:
    """Any site may say where it is and what it holds. A driver is told only what it asks for."""
    for site, settings in spec.sites.items():
        try:
            Place.model_validate(settings)
        except ValidationError as error:
            first = field_errors(error.errors())[0]
            raise InvalidFieldError(f"sites.{site}.{first.field}", first.message) from None
    withheld = Place.model_fields.keys() - loading.load(spec.driver).Site.model_fields.keys()
    sites = {
        site: {name: value for name, value in settings.items() if name not in withheld}
        for site, settings in spec.sites.items()
    }
    return loading.set_up(spec.model_copy(update={"sites": sites}))


def declared_terms(spec: ProviderSpec) -> dict[str, Any]:
    """The settings that plans depend on, as `Planner.add_provider` takes them."""
    terms = spec.model_dump(include={"availability", "price", "no_interconnect", *_CAPACITIES})
    sites = {}
    for site, settings in spec.sites.items():
        # Before format 5, these names were the driver's alone, so a stored value may be anything.
        with suppress(ValidationError):
            given = {name: settings.get(name) for name in _CAPACITIES}
            sites[site] = Place.model_validate(given).model_dump(include=_CAPACITIES)
    return terms | {"sites": sites}
