"""Readers for files as people save them.

Each gives the same result as for a clean file, or raises `InputError` with the place and the
cause. What it assumes or leaves out, it logs as a warning to `railslice.files`.
"""

from railslice_proto.files.documents import read_yaml
from railslice_proto.files.series import read_series
from railslice_proto.files.table_search import read_table

__all__ = ["read_series", "read_table", "read_yaml"]
