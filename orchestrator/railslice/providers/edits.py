"""How a registration changes: through the API, and through the provider file at start-up.

The file is read at every start, and is often older than the last change made through the API.
So such a change remembers the value that it replaced, and a file that still has it is overruled.

A secret that the file names by a variable or a file goes only where the file says.
"""

import hashlib
from collections.abc import Iterable, Mapping
from typing import Any

import orjson

from railslice import logs
from railslice.errors import InvalidFieldError, NotFoundError
from railslice.store.providers import Registration, Superseded
from railslice_proto.credentials import CREDENTIALS, SCHEMES, references
from railslice_proto.providers import NO_PROOF, ProviderSpec

_VALUES_KEPT = 16
_OUTLAST_A_PUT = (*CREDENTIALS, "draining")


def replaced(spec: ProviderSpec, old: Registration | None) -> Registration:
    """A PUT. The file may undo it as a whole, but must not bring back a secret or end a drain."""
    if old is None:
        return Registration(spec, {})
    return Registration(spec, _superseding(old, _differing(spec, old.spec, _OUTLAST_A_PUT)))


def changed(spec: ProviderSpec, fields: Mapping[str, Any]) -> ProviderSpec:
    """One scheme of authorization takes another's place."""
    displaced = dict.fromkeys(SCHEMES) if any(fields.get(name) for name in SCHEMES) else {}
    return spec.model_copy(update={**displaced, **fields})


def patched(id: str, fields: Mapping[str, Any], old: Registration | None) -> Registration:
    if old is None:
        raise NotFoundError(f"there is no provider {id!r}")
    spec = changed(old.spec, fields)
    if spec.lacks_certificate:
        raise InvalidFieldError("oauth2", NO_PROOF)
    if (secret := _named_secret(spec)) and (moved := _redirecting(spec, old.spec)):
        cause = f"cannot change while {secret} is read from a variable or a file"
        advice = "change it in the provider file, or give that secret anew in the same request"
        raise InvalidFieldError(moved[0], f"{cause}; {advice}")
    return Registration(spec, _superseding(old, _differing(spec, old.spec)))


def listed(id: str, spec: ProviderSpec, old: Registration | None) -> Registration:
    """The file's entry, except where the API has set a field that the file is behind on."""
    if old is None:
        return Registration(spec, {})
    differing = _differing(spec, old.spec)
    kept = [name for name in differing if _is_behind(name, spec, old.superseded)]
    if any(getattr(spec, name) for name in differing if name in SCHEMES and name not in kept):
        kept = [name for name in kept if name not in SCHEMES]
    if _keeping(spec, old.spec, kept).lacks_certificate:
        kept = [name for name in kept if name not in CREDENTIALS]
    merged = _keeping(spec, old.spec, kept)
    if _named_secret(merged):
        kept = [name for name in kept if name not in _redirecting(merged, spec)]
    if kept:
        logs.info("kept what the API set, as the provider file is older", provider=id, fields=kept)
    if taken := [name for name in differing if name not in kept]:
        logs.warning(
            "the provider file replaces stored settings, as it has values that are new here",
            provider=id,
            fields=taken,
        )
    superseded = {name: old.superseded[name] for name in old.superseded.keys() - taken}
    return Registration(_keeping(spec, old.spec, kept), superseded)


def _keeping(spec: ProviderSpec, old: ProviderSpec, names: list[str]) -> ProviderSpec:
    return spec.model_copy(update={name: getattr(old, name) for name in names})


def _named_secret(spec: ProviderSpec) -> str | None:
    return next((name for name, _ in references(spec) if name != "ca_pem"), None)


def _redirecting(new: ProviderSpec, old: ProviderSpec) -> list[str]:
    """The changes that could hand a secret, or a token that it bought, to somebody else."""
    names = _differing(new, old, ("url", "ca_pem"))
    if new.oauth2 and new.oauth2.token_url != (old.oauth2 and old.oauth2.token_url):
        names.append("oauth2")
    return names


def _is_behind(name: str, spec: ProviderSpec, superseded: Superseded) -> bool:
    if name not in superseded:
        return False
    # Listings and tables spell defaults out, so a default is taken for a field that was left out.
    if getattr(spec, name) == ProviderSpec.model_fields[name].default:
        return True
    # A drain has no other value that could be the new one, so a file can always begin one.
    return name != "draining" and _digest(name, spec) in superseded[name]


def _superseding(old: Registration, names: list[str]) -> Superseded:
    earlier = old.superseded
    return earlier | {
        name: [*earlier.get(name, ()), _digest(name, old.spec)][-_VALUES_KEPT:] for name in names
    }


def _differing(
    one: ProviderSpec, other: ProviderSpec, names: Iterable[str] = ProviderSpec.model_fields
) -> list[str]:
    return [name for name in names if getattr(one, name) != getattr(other, name)]


def _digest(name: str, spec: ProviderSpec) -> str:
    """An old secret is not worth keeping, only knowing again."""
    value = spec.model_dump(mode="json", include={name})
    return hashlib.sha256(orjson.dumps(value, option=orjson.OPT_SORT_KEYS)).hexdigest()[:32]
