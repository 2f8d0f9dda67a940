"""The stored form of a planner: an .npz archive of plain arrays with a JSON header. No pickle."""

import io
import json
import zipfile
import zlib
from typing import Any

import numpy as np

from railslice.planning.risk.base import State
from railslice_proto.errors import InputError

VERSION = 3
_HEADER = "header.json"
_MAX_BYTES = 2**31


def pack(header: dict[str, Any], groups: dict[str, State]) -> bytes:
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        archive.writestr(zipfile.ZipInfo(_HEADER), json.dumps({"version": VERSION, **header}))
        for group, arrays in groups.items():
            for name, array in arrays.items():
                with archive.open(f"{group}/{name}.npy", "w") as member:
                    np.save(member, array, allow_pickle=False)
    return buffer.getvalue()


def unpack(data: bytes) -> tuple[dict[str, Any], dict[str, dict[str, Any]]]:
    """Return what `pack` was given. Raises `InputError` if the data is damaged or too new."""
    groups: dict[str, dict[str, Any]] = {}
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            if sum(member.file_size for member in archive.infolist()) > _MAX_BYTES:
                raise InputError("the saved planner is larger than 2 GiB")
            header = json.loads(archive.read(_HEADER))
            if header["version"] > VERSION:
                raise InputError(
                    f"the planner was saved by a newer release, in format {header['version']};"
                    f" this one reads up to {VERSION}"
                )
            for path in archive.namelist():
                if path != _HEADER:
                    group, name = path.removesuffix(".npy").split("/", 1)
                    array = np.load(io.BytesIO(archive.read(path)), allow_pickle=False)
                    groups.setdefault(group, {})[name] = array
    except InputError:
        raise
    except (
        zipfile.BadZipFile,
        zlib.error,
        EOFError,
        KeyError,
        OSError,
        RuntimeError,
        TypeError,
        ValueError,
    ) as error:
        raise InputError(f"this is not a saved planner, or it is damaged: {error}") from error
    return header, groups
