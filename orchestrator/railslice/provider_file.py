from pathlib import Path

from pydantic import BaseModel

from railslice_proto.files import read_yaml
from railslice_proto.providers import ProviderSpec


class _Entry(ProviderSpec):
    id: str


class _File(BaseModel):
    providers: list[_Entry]


def read_providers(path: Path) -> dict[str, ProviderSpec]:
    entries = read_yaml(path, _File).providers
    return {e.id: ProviderSpec(**e.model_dump(exclude={"id"})) for e in entries}
