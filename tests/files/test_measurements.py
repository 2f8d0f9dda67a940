"""Traces as measuring tools write them: with other columns, lost probes and several sources."""

import json
from datetime import datetime, timedelta
from pathlib import Path

import pytest

from railslice.importers.history.reading import Hints, read_history
from railslice_controller.world.traces import read_series
from railslice_proto.errors import InputError

CASES = Path(__file__).parents[3] / "shared" / "cases"


@pytest.mark.parametrize(
    ("measure", "content", "used"),
    [
        ("latency", "step,rtt,handover\n0,31.5,0\n1,30.5,1\n2,33.5,0", ["rtt"]),
        ("latency", "Latency (ms),easting (m)\n9,5100.5\n12,5101.5\n8,5100.0", ["Latency (ms)"]),
        ("latency", "step,north (ms),speed (km/h)\n0,9,80\n1,12,95", ["north (ms)"]),
        ("latency", "step,PINGAVG,PINGLOSS,ping size\n0,9,2,64\n1,12,0,64", ["PINGAVG"]),
        ("latency", "step,rtt_a,rtt_b,jitter_ms\n0,9,7,2\n1,12,8,3", ["rtt_a", "rtt_b"]),
        ("latency", "step,download,download latency\n0,90,7\n1,70,8", ["download latency"]),
        ("load", "step,download,download latency\n0,90,7\n1,70,8", ["download"]),
        ("load", "DL_bitrate,signal (dBm),error rate\n5,-80,1\n9,-99,2\n7,-85,1", ["DL_bitrate"]),
        ("load", "step,north (Gbps),signal\n0,5,-80\n1,9,-99", ["north (Gbps)"]),
    ],
)
def test_the_columns_that_are_named_as_wanted_are_used(saved, caplog, measure, content, used):
    assert list(read_series(saved(content), measure)) == used
    assert "left out" in caplog.text
    assert "--trace-column" in caplog.text


@pytest.mark.parametrize("measure", ["load", "latency"])
def test_a_place_is_not_taken_for_a_measure(saved, measure):
    path = saved("step,shopping,corporate,campus\n0,5,6,7\n1,9,8,7")
    with pytest.raises(InputError, match="choose among 'shopping', 'corporate', 'campus'"):
        read_series(path, measure)
    assert list(read_series(path, measure, ["*"])) == ["shopping", "corporate", "campus"]
    assert list(read_series(path, measure, ["C*"])) == ["corporate", "campus"]


@pytest.mark.parametrize(
    ("content", "columns", "series"),
    [
        ("t,rtt,Jitter (s)\n0,9,0.002\n1,7,0.003", ["jitter"], {"Jitter (s)": [2, 3]}),
        ("t,a,b,c\n0,1,2,3\n1,6,5,4", ["c", "a", "c"], {"c": [3, 4], "a": [1, 6]}),
        ("km,rtt\n0,5\n10,9\n20,7", ["km"], {"km": [0, 10, 20]}),
        ("0.5,9,4\n0.7,8,6\n0.2,9,5", ["3"], {"column 3": [4, 6, 5]}),
        ("rtt,radio\n9,4G\n7,4G\n3,NR\n4,NR\n5,NR", ["rtt"], {"rtt": [9, 7, 3, 4, 5]}),
        ("rtt,radio\n9,LTE\n7,LTE\n3,NR\n4,NR", ["radio"], {"LTE": [9, 7], "NR": [3, 4]}),
    ],
)
def test_columns_can_be_chosen(saved, content, columns, series):
    assert read_series(saved(content), "latency", columns) == series


@pytest.mark.parametrize(
    ("measure", "content", "columns", "said"),
    [
        ("load", "t,a\n0,1\n1,2", ["b"], "there is no column 'b'; there are 't', 'a'"),
        ("load", "t,load\n0,1\n1,-1\n2,3", [], "row 3, column 'load': '-1' is negative"),
        ("latency", "t,a,b\n0,5,0\n1,6,-90\n2,4,-95", [], "row 3, column 'b': '-90' is negative"),
        ("latency", "t,rtt\n0,-1\n1,-1", [], "every value of latency is missing or lost"),
        ("latency", "t,bytes\n0,64\n1,70", [], "no column is named as a latency"),
        ("latency", "t,Loss%\n0,5\n1,10", [], "no column is named as a latency"),
        ("latency", "t,down (Mbit/s)\n0,56\n1,50", [], "no column is named as a latency"),
        ("latency", "t,load\n0,56\n1,50", [], "no column is named as a latency"),
        ("latency", "t,v\n0,56 Mbit/s\n1,50 Mbit/s", [], "has the unknown unit 'Mbit/s'"),
        ("latency", "t,down (Mbit/s)\n0,56\n1,50", ["down"], "has the unknown unit 'Mbit/s'"),
        ("latency", "t,north,handover\n0,31.5,0\n1,30.5,1", [], "among 'north', 'handover'"),
        ("latency", "seq,bytes,ttl,time\n1,64,57,12\n2,64,57,9\n3,64,57,14", [], "'ttl', 'time'"),
        ("latency", "t,rtt,ttl2\n0,,56\n1,,50", [], "'rtt' has no numbers"),
        ("latency", "t,rtt,v\n0,down,56\n1,down,50", [], "'rtt' has no numbers"),
        ("latency", "a,5.5,7.5\nb,9.5,2.5\nc,4.5,8.5", [], "among '2', '3'"),
        ("latency", "t,a,b,c\n0,20,0.02,30\n1,25,0.03,28", [], "'b', with a median of 0.025"),
        ("latency", "t,rtt_us,rtt_china\n0,90,150\n1,95,140", [], "'rtt_us' may have none"),
        ("load", "t,rtt\n0,56\n1,50", [], "no column is named as a load"),
        ("latency", "t,rtt\n0,0.0205\n1,0.0215", [], "a median of 0.021, has no unit"),
        ("latency", "t,rtt\n0,20500\n1,21500", [], "a median of 21,000, has no unit"),
        ("latency", "t,rtt_ms\n0,20500000\n1,21500000", [], "which cannot be a latency"),
    ],
)
def test_what_cannot_be_a_trace_is_refused(saved, measure, content, columns, said):
    with pytest.raises(InputError) as caught:
        read_series(saved(content), measure, columns)
    assert said in str(caught.value)


@pytest.mark.parametrize(
    "content",
    [
        "latency,operator\n7,North\n9,North\n8,North\n30,South\n20,South",
        "latency,operator\n7,North\n30,South\n9,North\n20,South\n8,North",
        "latency,operator\n7,north \n9,North\n8,North\n30,South\n20,South",
        "t,latency,operator\n5,20,South\n4,30,South\n3,8,North\n2,9,North\n1,7,North",
    ],
)
def test_each_operator_is_a_series_and_a_short_one_starts_over(saved, content):
    assert read_series(saved(content), "latency") == {"North": [7, 9, 8], "South": [30, 20, 30]}


def test_a_first_row_without_its_number_is_not_the_header(saved):
    rows = "\n9,North\n8,North\n30,South\n20,South\n25,South"
    assert read_series(saved("rtt,carrier\n,North" + rows), "latency")["North"] == [9, 9, 8]
    with pytest.raises(InputError, match="row 2, column 'rtt': 'about 7' is not a number"):
        read_series(saved("rtt,carrier\nabout 7,North" + rows), "latency")


def test_a_drive_through_several_cells_is_one_series_and_says_so(saved, caplog):
    path = saved("t,rtt,cell\n0,7,A\n1,9,A\n2,30,B\n3,20,B")
    assert read_series(path, "latency") == {"rtt": [7, 9, 30, 20]}
    assert "all 2 values of 'cell' were read as one series" in caplog.text


def test_a_table_of_atlas_round_trips_with_change_points(saved, caplog):
    """Days come first and pass the end of a month, and a negative code stands for no reply."""
    start = datetime.fromisoformat("2021-05-31 23:50")
    values = ["41.203115", "-3", "43.203115", "41.375", "-1", "-1", "44.375"]
    rows = [
        f"{start + timedelta(minutes=4 * n):%d/%m/%Y %H:%M};{value};{int(n == 3)}"
        for n, value in enumerate(values)
    ]
    series = read_series(saved("\n".join(["epoch;rtt;cp", *rows])), "latency")
    expected = [41.203115, 42.203115, 43.203115, 41.375, 42.375, 43.375, 44.375]
    assert series == {"rtt": pytest.approx(expected)}
    assert "from row 3: values such as '-3' count as missing, not as delays: 3" in caplog.text


def atlas_result(probe, second, rtt):
    replies = [{"rtt": rtt - 1}, {"rtt": rtt + 1}] if rtt else [{"x": "*"}] * 2
    figures = {"min": rtt - 1, "max": rtt + 1, "avg": rtt, "ttl": 57} if rtt else {}
    return {
        **{"fw": 5080, "lts": second % 50, "af": 4, "dst_addr": "192.0.2.1", "size": 48},
        **{"result": replies, "sent": 2, "min": -1, "max": -1, "avg": -1, **figures},
        **{"msm_id": 1001, "prb_id": probe, "timestamp": 1_700_000_000 + second, "type": "ping"},
        **{"from": f"198.51.100.{probe}", "step": None, "stored_timestamp": 1_700_009_000 - second},
    }


@pytest.mark.parametrize("dump", [json.dumps, lambda rows: "\n".join(map(json.dumps, rows))])
@pytest.mark.parametrize("offset", [0, 17])
def test_atlas_ping_results_give_a_series_for_each_probe(saved, dump, offset):
    probes = {7: [12.5, None, 14.5], 9: [80.25, 81.25, 79.25]}
    results = [
        atlas_result(probe, 240 * step + offset * probe, rtts[step])
        for step in (1, 0, 2)
        for probe, rtts in probes.items()
    ]
    path = saved(dump(results))
    assert read_series(path, "latency") == {"1001 7": [12.5, 13.5, 14.5], "1001 9": probes[9]}
    assert read_series(path, "latency", ["min"])["1001 7"] == [11.5, 12.5, 13.5]


@pytest.mark.parametrize(
    ("content", "unit"),
    [
        ("t,rtt\n0,0.0205\n1,0.0215", "s"),
        ("t,rtt_ms\n0,20500000\n1,21500000", "ns"),
        ("t,probe_duration_seconds\n0,0.0205\n1,0.0215", ""),
        ("t,rtt_ns\n0,20500000\n1,21500000", ""),
        ("t,response_time_us\n0,20500\n1,21500", ""),
        ("t,duration_us\n0,20500\n1,21500", ""),
        ("t,latency_us_p50\n0,20500\n1,21500", ""),
        ("t,job:latency_seconds:p99\n0,0.0205\n1,0.0215", ""),
        ("t,latency_30_seconds_avg\n0,20.5\n1,21.5", ""),
        ("t,latency_per_second_avg\n0,20.5\n1,21.5", ""),
        ("t,steady_state_latency\n0,20.5\n1,21.5", ""),
        ("t,latency_success_ms\n0,20.5\n1,21.5", ""),
        ("t,rtt_us_east\n0,20.5\n1,21.5", ""),
        ("t,packet_delay_ms\n0,20.5\n1,21.5", ""),
        ("t,total_latency\n0,20.5\n1,21.5", ""),
    ],
)
def test_the_unit_comes_from_the_option_or_the_name(saved, content, unit):
    assert list(read_series(saved(content), "latency", (), unit).values()) == [[20.5, 21.5]]


@pytest.mark.parametrize(("measure", "unit"), [("latency", "Mbit/s"), ("load", "ms")])
def test_the_unit_is_a_time_and_only_for_a_latency(saved, measure, unit):
    with pytest.raises(InputError, match="--trace-unit is s, ms, us or ns"):
        read_series(saved("v\n5\n6"), measure, (), unit)


@pytest.mark.parametrize(
    "other",
    [
        "ping_seq",
        "ping_status",
        "pings_sent",
        "num_pings",
        "rtt_samples",
        "rtt_mdev",
        "rttvar",
        "rtt_count",
        "delay_budget",
        "timeout_ms",
        "latency_seconds_sum",
        "probe_success",
        "ping_count_1",
        "ping_packets_transmitted",
    ],
)
def test_what_is_only_about_a_latency_is_not_taken_for_one(saved, other):
    assert list(read_series(saved(f"t,{other},rtt\n0,7,9\n1,3,12\n2,5,8"), "latency")) == ["rtt"]
    with pytest.raises(InputError, match="no column is named as a latency"):
        read_series(saved(f"t,{other}\n0,7\n1,3\n2,5"), "latency")


@pytest.mark.parametrize(
    ("header", "first"),
    [("latency_us,latency_sg", 900), ("rtt_us_avg,rtt_eu_avg", 900), ("rtt_us,ttl_eu", 0.9)],
)
def test_us_is_a_country_only_beside_another(saved, header, first):
    series = read_series(saved(f"t,{header}\n0,900,150\n1,950,140"), "latency")
    assert next(iter(series.values()))[0] == first


def test_brackets_in_a_pattern_are_text(saved):
    path = saved("t,a [ms],b [ms],sms\n0,9,5,1\n1,7,6,2\n2,8,4,1")
    assert list(read_series(path, "latency", ["*[ms]"])) == ["a [ms]", "b [ms]"]


def matrix(*results, kind="matrix"):
    """Each result is its labels, and then its values, a minute apart. None is a missed scrape."""
    result = [
        {"metric": labels, "values": [[1.76e9 + 60 * n, x] for n, x in enumerate(values) if x]}
        for labels, *values in results
    ]
    return json.dumps({"status": "success", "data": {"resultType": kind, "result": result}})


def test_each_result_of_prometheus_is_a_series(saved):
    name = {"__name__": "probe_duration_seconds"}
    path = saved(
        matrix(
            (name | {"instance": "a"}, "0.020", None, "0.022"),
            (name | {"instance": "b"}, "0.1", "NaN", "0.3"),
            ({"__name__": "probe_http_content_length_bytes", "instance": "a"}, "9", "9", "9"),
        )
    )
    series = read_series(path, "latency")
    assert series == {"{instance=a}": [20, 21, 22], "{instance=b}": [100, 200, 300]}


def test_a_scrape_that_every_series_missed_is_a_gap(saved):
    answer = matrix(({"__name__": "rtt_seconds"}, "0.01", "0.02", None, None, "0.05"))
    for content in (answer, json.dumps(json.loads(answer)["data"])):
        assert read_series(saved(content), "latency") == {"rtt_seconds": [10, 20, 30, 40, 50]}


def test_series_that_are_scraped_at_different_moments_get_no_further_steps(saved):
    answer = json.loads(matrix(*[({"instance": x}, "5", "6", "7") for x in "abc"]))
    for n, each in enumerate(answer["data"]["result"]):
        each["values"] = [[at + 0.137 * n, value] for at, value in each["values"]]
    assert list(read_series(saved(json.dumps(answer)), "latency").values()) == [[5, 6, 7]] * 3


@pytest.mark.parametrize("ending", ["total", "sum", "count", "bucket"])
def test_a_counter_is_used_only_if_it_is_chosen(saved, ending):
    name = f"traffic_bytes_{ending}"
    path = saved(matrix(({"__name__": name}, "5", "9")))
    with pytest.raises(InputError, match="is a counter"):
        read_series(path, "load")
    assert read_series(path, "load", [name]) == {name: [5, 9]}


def test_the_result_of_a_function_needs_its_unit(saved):
    path = saved(matrix(({}, "0.020", "0.025")))
    with pytest.raises(InputError, match="--trace-unit"):
        read_series(path, "latency")
    assert read_series(path, "latency", (), "s") == {"value": [20, 25]}


@pytest.mark.parametrize(
    ("content", "said"),
    [
        (matrix(), "the query has no results"),
        (matrix(({}, "1"), kind="vector"), "no answer of Prometheus's query_range"),
        (matrix(({}, "1"))[:-9], "no answer of Prometheus's query_range"),
        ('{"status": "error", "errorType": "timeout", "error": "too slow"}', "error: 'too slow'"),
    ],
)
def test_other_answers_of_prometheus_are_refused(saved, content, said):
    with pytest.raises(InputError, match=said):
        read_series(saved(content), "latency")


PINGS = {
    "fping-silent-on-loss": """a.example (198.51.100.7) : [0], 84 bytes, 10.0 ms (10.0 avg, 0% loss)
a.example (198.51.100.7) : [2], 84 bytes, 14.0 ms (12.0 avg, 33% loss)
a.example (198.51.100.7) : [1], 84 bytes, 1500 ms (508 avg, 0% loss)
a.example (198.51.100.7) : [3], 84 bytes, 1.00 ms (8.33 avg, 25% loss)""",
    "fping": """198.51.100.7 : [0], 64 bytes, 10.0 ms (10.0 avg, 0% loss)
198.51.100.7 : [1], timed out (10.0 avg, 50% loss)
198.51.100.7 : [2], 64 bytes, 14.0 ms (12.0 avg, 33% loss)
[1700000003.12345] 198.51.100.7 : [3], 64 bytes, 1.00 ms (8.33 avg, 25% loss)

198.51.100.7 : xmt/rcv/%loss = 4/3/25%, min/avg/max = 1.00/8.33/14.0""",
    "linux": """PING a.example (198.51.100.7) 56(84) bytes of data.
64 bytes from a.example (198.51.100.7): icmp_seq=1 ttl=60 time=10.0 ms
From 198.51.100.1 icmp_seq=2 Destination Host Unreachable
64 bytes from a.example (198.51.100.7): icmp_seq=3 ttl=60 time=14.0 ms
64 bytes from a.example (198.51.100.7): icmp_seq=3 ttl=60 time=99.0 ms (DUP!)
64 bytes from a.example (198.51.100.7): icmp_seq=4 ttl=60 time=1.00 ms

--- a.example ping statistics ---
4 packets transmitted, 3 received, 25% packet loss, time 3004ms
rtt min/avg/max/mdev = 1.000/8.333/14.000/5.437 ms""",
    "stamped, as the count starts again": """\
[1700000000.5] 64 bytes from 2001:db8::1: icmp_seq=65533 ttl=60 time=10.0 ms
[1700000002.5] 64 bytes from 2001:db8::1: icmp_seq=65535 ttl=60 time=14.0 ms
[1700000003.5] 64 bytes from 2001:db8::1: icmp_seq=0 ttl=60 time=1.00 ms""",
    "macos": """PING 198.51.100.7 (198.51.100.7): 56 data bytes
64 bytes from 198.51.100.7: icmp_seq=0 ttl=60 time=10.000 ms
Request timeout for icmp_seq 1
64 bytes from 198.51.100.7: icmp_seq=2 ttl=60 time=14.000 ms
64 bytes from 198.51.100.7: icmp_seq=3 ttl=60 time=1.000 ms""",
    "windows": """\r
Pinging 198.51.100.7 with 32 bytes of data:\r
Reply from 198.51.100.7: bytes=32 time=10ms TTL=60\r
Request timed out.\r
Reply from 198.51.100.7: bytes=32 time=14ms TTL=60\r
Reply from 198.51.100.7: bytes=32 time<1ms TTL=60\r
""".encode("utf-16"),
}


@pytest.mark.parametrize("system", PINGS)
def test_the_output_of_ping(saved, caplog, system):
    assert read_series(saved(PINGS[system], "ping.log"), "latency") == {"rtt": [10, 12, 14, 1]}
    assert "count as missing, not as delays: 1" in caplog.text


def test_pings_of_two_hosts_are_two_series(saved):
    path = saved(PINGS["linux"] + "\n" + PINGS["macos"])
    assert list(read_series(path, "latency")) == ["198.51.100.7", "a.example"]


@pytest.mark.parametrize(
    "ending",
    ["Remarks,,\n,taken from the ticket system,", "Source,ticket system,", "Note:,,\nLab only,,"],
)
def test_a_history_may_close_with_notes_under_a_heading(saved, ending):
    path = saved(f"provider,delay,accepted\nnorth,7,yes\nsouth,3,no\n{ending}")
    assert [each.delay_ms for each in read_history(path, Hints()).records] == [7, 3]


@pytest.mark.skipif(not CASES.is_dir(), reason="the cases are not in ../shared")
def test_the_shared_cases():
    expected = {
        "trace-flag-column.csv": [[76.2, 76.9, 76.4]],
        "trace-metres.csv": [[22, 23, 14]],
        "trace-dbm.csv": [[50, 70, 60]],
        "trace-lost-minus1.csv": [[20.5, 21.0, 21.5]],
        "trace-carrier-blocks.csv": [[40, 38, 41], [90, 95, 92]],
        "trace-ping.log": [[62.6, 49.6, 50.3]],
        "trace-seconds.csv": [[20.5, 21.5]],
        "trace-prometheus.json": [[20, 22, 21]],
        "trace-fping.txt": [[20.5, 21.5, 24.5]],
    }
    for name, series in expected.items():
        measure = "load" if name == "trace-dbm.csv" else "latency"
        assert list(read_series(CASES / name, measure).values()) == series, name
    for name, said in {
        "trace-irtt.json": "--trace-unit .* --trace-column",
        "trace-iperf.json": "'sum.start', 'sum.end', 'sum.bytes'",
        "trace-mtr.csv": "'Last', 'Avg'",
    }.items():
        with pytest.raises(InputError, match=said):
            read_series(CASES / name, "latency")
    irtt = read_series(CASES / "trace-irtt.json", "latency", ["delay.rtt"], "ns")
    assert irtt == {"delay.rtt": [20.5, 21.5, 24.5]}
    mtr = read_series(CASES / "trace-mtr.csv", "latency", ["Avg"])
    assert list(mtr.values()) == [[1.05, 1.15], [13.84, 14.84]]
    records = read_history(CASES / "history-notes.csv", Hints()).records
    assert [(each.delay_ms, each.accepted) for each in records] == [(5, False), (14, True)]
