"""Finding a provider's driver by its name, and checking its settings."""

from functools import cache
from importlib.metadata import EntryPoint, entry_points
from typing import Any, NamedTuple

from pydantic import ValidationError

from railslice.errors import InvalidFieldError
from railslice.providers.drivers.base import Driver, Settings
from railslice_proto.providers import ProviderSpec
from railslice_proto.validation import field_errors

_GROUP = "railslice.drivers"
# Named here and not as entry points, so that nothing installed can take their place.
_BUILT_IN = {
    "native": "native:NativeDriver",
    "ietf-slice": "ietf.driver:IetfDriver",
    "camara-slice": "camara:CamaraDriver",
    "tmf641": "tmf641.driver:Tmf641Driver",
}
# An option of every driver: the settings that all of a provider's sites share.
_SITE_DEFAULTS = "site_defaults"
# Two more: that reservations cannot share a site or the controller, and that no gateway sends 404.
ONE_SLICE_PER, TRUST_404 = "one_slice_per", "trust_404"


class Setup(NamedTuple):
    driver: type[Driver]
    options: Settings
    # By site. For a provider that lists none, None has the settings for every site.
    sites: dict[str | None, Settings]


def set_up(spec: ProviderSpec) -> Setup:
    """Raises `InvalidFieldError`, which names the setting that is wrong."""
    driver = load(spec.driver)
    given = dict(spec.options)
    defaults = given.pop(_SITE_DEFAULTS, {})
    if not isinstance(defaults, dict):
        raise InvalidFieldError(f"options.{_SITE_DEFAULTS}", "must be an object")
    if given.pop(ONE_SLICE_PER, None) not in (None, "site", "controller"):
        raise InvalidFieldError(f"options.{ONE_SLICE_PER}", "must be 'site' or 'controller'")
    if not isinstance(given.pop(TRUST_404, False), bool):
        raise InvalidFieldError(f"options.{TRUST_404}", "must be true or false")
    options = _checked(driver.Options, given, "options")

    def site(settings: dict[str, Any], field: str) -> Settings:
        checked = _checked(driver.Site, defaults | settings, field)
        if cause := driver.check_site(options, checked):
            raise InvalidFieldError(field, cause)
        return checked

    if spec.sites:
        return Setup(driver, options, {n: site(x, f"sites.{n}") for n, x in spec.sites.items()})
    required = [name for name, field in driver.Site.model_fields.items() if field.is_required()]
    if required and not defaults:
        cause = f"the driver {spec.driver} needs at least one, with {', '.join(required)}"
        raise InvalidFieldError("sites", cause)
    return Setup(driver, options, {None: site({}, f"options.{_SITE_DEFAULTS}")})


def _checked(model: type[Settings], given: dict[str, Any], field: str) -> Settings:
    try:
        return model.model_validate(given)
    except ValidationError as error:
        causes = [{**each, "loc": ("body", field, *each["loc"])} for each in error.errors()]
        first = field_errors(causes)[0]
        raise InvalidFieldError(first.field, first.message) from None


@cache
def load(name: str) -> type[Driver]:
    known = {each.name: each for each in entry_points(group=_GROUP)} | {
        name: EntryPoint(name, f"{__package__}.{target}", _GROUP)
        for name, target in _BUILT_IN.items()
    }
    if name not in known:
        raise InvalidFieldError("driver", f"unknown; there are: {', '.join(sorted(known))}")
    try:
        driver = known[name].load()
    except Exception as error:
        raise InvalidFieldError("driver", f"{name} cannot be loaded: {error!r}") from None
    if not (isinstance(driver, type) and issubclass(driver, Driver)):
        raise InvalidFieldError("driver", f"{name} is not a subclass of railslice.drivers.Driver")
    return driver
