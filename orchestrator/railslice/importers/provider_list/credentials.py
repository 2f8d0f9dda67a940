"""A provider's credentials as people write them, and the variables and files that they name."""

import os
import re

from railslice_files.nodes import Node
from railslice_files.source import Source
from railslice_proto.text import words

_CERTIFICATE = dict.fromkeys(("certificate", "cert", "certpem"), "certificate")
# By the field that holds them: each spelling of a secret, and its own name.
_SECRETS = {
    "": {"token": "token", "capem": "ca_pem", "ca": "ca_pem"},
    "basic": {"password": "password"},
    "oauth2": {"clientsecret": "client_secret", "privatekey": "private_key", **_CERTIFICATE},
    "clientcertificate": {
        **_CERTIFICATE,
        **dict.fromkeys(("privatekey", "key", "keypem"), "private_key"),
        **dict.fromkeys(("passphrase", "password"), "passphrase"),
    },
}
_PLACES = ("env", "file")
_VARIABLE = re.compile(r"\$\{(\w+)\}")


def settle_credentials(source: Source, nodes: list[Node]) -> None:
    """Read `token_env: X` and `token: ${X}` as `token: {env: X}`, and `token_file` likewise."""
    for node in nodes:
        if isinstance(node.value, dict):
            _settle(source, node.value, _SECRETS[""])
            for key, group in node.value.items():
                if (secrets := _SECRETS.get(_spelling(key))) and isinstance(group.value, dict):
                    _settle(source, group.value, secrets)


def _settle(source: Source, fields: dict[str, Node], secrets: dict[str, str]) -> None:
    for key, node in list(fields.items()):
        spelling = _spelling(key)
        place = next(filter(spelling.endswith, _PLACES), "")
        if (name := secrets.get(spelling.removesuffix(place))) is None:
            continue
        del fields[key]
        if node.value is None:
            continue
        if name in fields and fields[name].value is not None:
            raise source.error(f"{name} is given twice", node.place)
        if place:
            node = Node({place: node}, node.place)
        elif variable := _VARIABLE.fullmatch(node.text or ""):
            node = Node({"env": Node(variable[1], node.place, variable[1])}, node.place)
        fields[name] = node
        for kind, path in node.value.items() if isinstance(node.value, dict) else ():
            if _spelling(kind) == "file" and path.text and path.value is not None:
                # Other replicas, and later starts, may have another working directory.
                beside = source.path.parent / os.path.expanduser(path.text.strip())  # noqa: PTH111
                path.value = path.text = str(beside.absolute())


def _spelling(key: str) -> str:
    return "".join(words(key))
