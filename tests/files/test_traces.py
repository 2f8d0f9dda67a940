import json
import re
from datetime import datetime
from pathlib import Path

import pytest

from railslice_controller.world import traces
from railslice_proto.errors import InputError

SHARED = Path(__file__).parents[3] / "shared" / "traces"
A, B = [0.5, 1.25, 0.75, 2.0], [20.0, 35.0, 1500.0, 18.0]

ONE = {
    "header": "load\n0.5\n1.25\n0.75\n2",
    "no header": "0.5\n1.25\n0.75\n2",
    "decimal commas": "Last\n0,5\n1,25\n0,75\n2",
    "quoted decimal commas": 'load\n"0,5"\n"1,25"\n"0,75"\n2',
    "title": "Cell 7, Monday\n\nload\n0.5\n1.25\n0.75\n2",
    "declared separator": "sep=;\nload\n0.5\n1.25\n0.75\n2",
    "units row": "load\n(-)\n0.5\n1.25\n0.75\n2",
    "numpy": "# load\n5.000e-01\n1.250e+00\n7.500e-01\n2.000e+00",
    "steps without a header": "0,0.5\n1,1.25\n2,0.75\n3,2",
    "pandas": ",load\n0,0.5\n1,1.25\n2,0.75\n3,2",
    "unix times": "ts,v\n1700000003,2\n1700000002,0.75\n1700000001,1.25\n1700000000,0.5",
    "past midnight": "time,load\n23:00,0.5\n23:30,1.25\n00:00,0.75\n00:30,2",
    "hours of the day": "hour,load\n22,0.5\n23,1.25\n0,0.75\n1,2",
    "doubtful dates": "day,load\n01/01/24,0.5\n01/02/24,1.25\n01/03/24,0.75\n01/04/24,2",
    "seconds": "rtt (s)\n0.0005\n0.00125\n0.00075\n0.002",
    "units on values": "rtt\n0.5 ms\n1.25 ms\n750 us\n2 ms",
    "mean below": "step,load\n0,0.5\n1,1.25\n2,0.75\n3,2\nMean,1.125",
    "text column": "site,load\nNorth,0.5\nNorth,1.25\nNorth,0.75\nNorth,2",
    "simulated time": "sim_time,load\n0,0.5\n10,1.25\n25,0.75\n30,2",
    "offsets": "load,offset_s\n2,31\n0.75,20\n1.25,10\n0.5,0",
    "date in parts": "year,month,day,v\n2024,3,2,2\n2024,3,1,0.75\n2024,2,9,1.25\n2024,2,8,0.5",
    "unit column": "rtt,unit\n0.5,ms\n1.25,ms\n750,us\n0.002,s",
    "unit in the title": "Latency in seconds\nrtt\n0.0005\n0.00125\n0.00075\n0.002",
    "time as the latency": "time_ms,seq\n0.5,1\n1.25,2\n0.75,3\n2,4",
    "date and hour": "date,hour,v\n2024-03-02,0,0.75\n2024-03-02,1,2\n2024-03-01,0,0.5\n"
    "2024-03-01,1,1.25",
    "a title's unit is not a load's": "Values in seconds\nt,load\n0,0.5\n1,1.25\n2,0.75\n3,2",
    "per minute": "Load per minute\n0.5\n1.25\n0.75\n2",
    "one row": "0.5, 1.25, 0.75, 2",
    "json pairs": "[[0, 0.5], [1, 1.25], [2, 0.75], [3, 2]]",
    "json list": "[0.5, 1.25, 0.75, 2]",
    "json list on many lines": "[\n  0.5,\n  1.25,\n  0.75,\n  2\n]",
}
TWO = {
    "clean": "step,a,b\n0,0.5,20\n1,1.25,35\n2,0.75,1500\n3,2,18",
    "excel in german": "Schritt;a;b\r\n0;0,5;20\r\n1;1,25;35\r\n2;0,75;1.500\r\n3;2;18\r\n",
    "newest first": "step\ta\tb\n3\t2\t18\n2\t0.75\t1500\n1\t1.25\t35\n0\t0.5\t20",
    "aligned": "# t  a     b\n  0  0.5   20\n  1  1.25  35\n  2  0.75  1500\n  3  2     18",
    "units row": "t,a,b\ns,%,ms\n0,0.5,20\n1,1.25,35\n2,0.75,1500\n3,2,18",
    "no units": "t,a,b\n-,-,-\n0,0.5,20\n1,1.25,35\n2,0.75,1500\n3,2,18",
    "a row for each cell": "t,cell,load\n"
    + "".join(f"{t},a,{a}\n{t},b,{b}\n" for t, (a, b) in enumerate(zip(A, B, strict=True))),
    "steps across": "cell,0,1,2,3\na,0.5,1.25,0.75,2\nb,20,35,1500,18",
    "json lines": "".join(f'{{"a": {a}, "b": {b}}}\n' for a, b in zip(A, B, strict=True)),
    "json of pandas": json.dumps({"a": dict(enumerate(A)), "b": dict(enumerate(B))}),
    "json by row number": json.dumps({n: {"a": A[n], "b": B[n]} for n in range(4)}),
    "a row for each day, hour and cell": "day,hour,cell,load\n"
    + "".join(f"{n // 2},{n % 2},a,{A[n]}\n{n // 2},{n % 2},b,{B[n]}\n" for n in range(4)),
    "json columns": f'{{"step": [0, 1, 2, 3], "a": {A}, "b": {B}}}',
}


def read_series(path, measure="load"):
    return traces.read_series(path, measure)


@pytest.mark.parametrize("form", ONE)
def test_forms_of_one_series(saved, form):
    """A form is read as what its header names, and as either where it names neither."""
    text, named = ONE[form], {"load": "load", "latency": "rtt|_ms"}
    for measure in [x for x in named if re.search(named[x], text, re.I)] or named:
        assert list(read_series(saved(text), measure).values()) == [A]


@pytest.mark.parametrize("form", TWO)
def test_forms_of_two_series(saved, form):
    assert read_series(saved(TWO[form].encode("utf-16"))) == {"a": A, "b": B}


def test_numbered_columns_are_a_header_unless_they_are_a_step(saved):
    assert read_series(saved("0,1,2\n0.5,6,9\n0.2,5,7")) == {
        "0": [0.5, 0.2],
        "1": [6, 5],
        "2": [9, 7],
    }
    assert list(read_series(saved("0,1,2\n1,6,9\n2,5,7")).values()) == [[1, 6, 5], [2, 9, 7]]


def test_a_workbook_with_notes(workbook):
    days = [datetime.fromisoformat(f"2024-01-0{day}") for day in (4, 3, 2, 1)]
    table = [["Load"], [], ["Day", "a", "b"], *zip(days, A[::-1], B[::-1], strict=True)]
    assert read_series(workbook(Notes=[["Version", 2]], Data=table)) == {"a": A, "b": B}


@pytest.mark.parametrize("header", ["time,cell,load", "sim_time,sensor,load", "x,site,load"])
def test_cells_may_be_numbered(saved, header):
    times = "aaaaaa" if header[0] == "x" else "001122"
    rows = map(",".join, zip(times, "121212", "596877", strict=True))
    assert read_series(saved("\n".join([header, *rows]))) == {"1": [5, 6, 7], "2": [9, 8, 7]}


@pytest.mark.parametrize(
    ("content", "used", "said"),
    [
        ("lat,lon,rtt\n48.1,11.5,20\n48.2,11.6,22", ["rtt"], "left out 'lat', 'lon'"),
        ("t,rtt,cell\n0,5,1.0\n0,9,2.0\n1,6,1.0\n1,8,2.0", ["1.0", "2.0"], "2 series"),
        ("t,a,b\n0,5,\n1,9,", ["a"], "used 'a' as latency in ms, for want of a unit"),
        ("km,rtt\n0,5\n10,9\n20,7", ["rtt"], "'km' runs evenly"),
        ("cell_a,cell_b\n10,5\n20,9\n30,7", ["cell_a", "cell_b"], "a median of 9.5 ms"),
        ("step,a,b\n0,1,12 MB\n1,2,15 MB", ["a"], "left out 'b'"),
        ("temp,rtt\n3,5\n1,9\n2,7", ["rtt"], "left out 'temp'"),
        ("cell,response time\n3,5\n1,6\n2,9", ["response time"], "left out 'cell'"),
    ],
)
def test_what_was_used_is_always_said(saved, caplog, content, used, said):
    assert list(read_series(saved(content), "latency")) == used
    assert said in caplog.text


def test_us_is_microseconds_unless_it_stands_beside_other_regions(saved):
    assert read_series(saved("rtt_us,rtt_max\n90,5\n95,6"), "latency")["rtt_us"] == [0.09, 0.095]
    assert read_series(saved("rtt_us,rtt_eu\n90,5\n95,6"), "latency")["rtt_us"] == [90, 95]


def test_lost_probes_are_gaps(saved, caplog):
    assert read_series(saved("t,rtt\n0,timeout\n1,1\n2,*\n3,3"), "latency") == {"rtt": [1, 1, 2, 3]}
    assert "from row 2: values such as 'timeout' count as missing" in caplog.text


def test_gaps_are_bridged_aloud(saved, caplog):
    assert read_series(saved("t,a\n0,\n1,1\n2,NaN\n3,3\n4,n/a")) == {"a": [1, 1, 2, 3, 3]}
    assert "filled in from their neighbours: 3" in caplog.text


@pytest.mark.parametrize(
    ("content", "said"),
    [
        ("t,a\n0,1\n1,high\n2,3", "row 3, column 'a': 'high' is not a number"),
        ("load\n#DIV/0!\n1\n2\n3", "row 2, column 'load': '#DIV/0!' is not a number"),
        ("load\ninf\n1\n2\n3", "row 2, column 'load': 'inf' is not a number"),
        ("t;a\n0;20\n1;1,500", "row 3, column 'a': '1,500' could be 1500 or 1.500"),
        ("12,5\n17,25\n11,75", "row 1: this could be two columns, or one number"),
        ("step\n0\n1\n2", "no column of numbers"),
        ("a,b\nx,y", "no table with numbers"),
    ],
)
def test_the_message_names_the_place_and_the_cause(saved, content, said):
    with pytest.raises(InputError) as caught:
        read_series(saved(content))
    assert said in str(caught.value)


@pytest.mark.parametrize("name", ["beam5g_load.csv", "cicv5g_rtt_ms.csv"])
def test_measured_traces_read_as_a_plain_split_does(name, caplog):
    if not (SHARED / name).exists():
        pytest.skip("the measured traces are not in ../shared")
    rows = [line.split(",")[1:] for line in (SHARED / name).read_text().splitlines()]
    plain = {name: list(map(float, values)) for name, *values in zip(*rows, strict=True)}
    assert read_series(SHARED / name, "load" if "load" in name else "latency") == plain
    assert [": used " in said for said in caplog.messages] == [True]
