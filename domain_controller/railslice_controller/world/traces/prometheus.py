"""What Prometheus's `query_range` answers, as a table with a column for each metric."""

import re
from collections import defaultdict
from itertools import pairwise
from typing import Any, Literal

from pydantic import BaseModel, FiniteFloat, ValidationError, model_validator

from railslice_files.headers import parse_heading
from railslice_files.limits import MAX_CELLS, ROW_LIMIT
from railslice_files.sheets import Cell, Row, Sheet
from railslice_files.source import Source
from railslice_files.table import Table
from railslice_proto.text import quoted

_MARKS = re.compile(r'"(resultType|errorType)"\s*:')
_COUNTERS = ("_total", "_sum", "_count", "_bucket")


class _Series(BaseModel):
    metric: dict[str, str] = {}
    values: list[tuple[FiniteFloat, str | float]]


class _Data(BaseModel):
    resultType: Literal["matrix"]
    result: list[_Series]


class _Answer(BaseModel):
    data: _Data | None = None
    error: str = "it gives no reason"

    @model_validator(mode="before")
    @classmethod
    def _whole(cls, given: Any) -> Any:
        """What `jq .data` leaves of an answer will do."""
        return {"data": given} if "resultType" in given else given


def prometheus_table(source: Source, with_counters: bool) -> Table | None:
    """Return None if the file is something else."""
    if source.is_workbook or not (source.text.lstrip()[:1] == "{" and _MARKS.search(source.text)):
        return None
    if source.text.count("[") > 2 * ROW_LIMIT.rows:
        raise ROW_LIMIT.error(source)
    try:
        answer = _Answer.model_validate_json(source.text)
    except ValidationError as failure:
        first = failure.errors()[0]
        cause = f"{'.'.join(map(str, first['loc']))}: {first['msg']}".removeprefix(": ")
        raise source.error(f"this is no answer of Prometheus's query_range ({cause})") from None
    if answer.data is None:
        raise source.error(f"Prometheus answered with an error: {quoted(answer.error)}")
    # A function, such as `histogram_quantile`, leaves its result without a name.
    names = [each.metric.pop("__name__", "value") for each in answer.data.result]
    metrics = [x for x in dict.fromkeys(names) if with_counters or not x.endswith(_COUNTERS)]
    if names and not metrics:
        fix = "query its rate(), or choose it with --trace-column NAME"
        raise source.error(f"{quoted(names[0])} is a counter; {fix}")
    results = [x for x in zip(names, answer.data.result, strict=True) if x[0] in metrics]
    # Prometheus leaves out a step that has no sample, and a trace needs a row for each step.
    pauses = [later[0] - at[0] for _, each in results for at, later in pairwise(each.values)]
    step = max(0.001, round(min(pauses, default=0), 3))
    count = len(results) + sum(max(1, pause / step) for pause in pauses)
    if count > ROW_LIMIT.rows or count * len(metrics) > MAX_CELLS:
        raise ROW_LIMIT.error(source)
    samples: dict[tuple[float, str], dict[str, Cell]] = defaultdict(dict)
    for name, each in results:
        pairs = ",".join(f"{label}={value}" for label, value in sorted(each.metric.items()))
        labels = f"{{{pairs}}}"
        for at, value in each.values:
            samples[round(at, 3), labels][name] = "" if value in ("+Inf", "-Inf") else value
        for (at, _), (later, _) in pairwise(each.values):
            for n in range(1, round((later - at) / step)):
                samples[round(at + n * step, 3), labels][name] = ""
    if not samples:
        raise source.error("the query has no results")
    rows = [
        Row(number, [at, labels, *(values.get(name, "") for name in metrics)])
        for number, ((at, labels), values) in enumerate(sorted(samples.items()), 1)
    ]
    header = ["timestamp", "series", *metrics]
    units = [parse_heading(name).unit for name in header]
    return Table(source, Sheet(lambda: iter(rows), row_word="sample"), header, units, rows)
