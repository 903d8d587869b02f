"""Traces and topologies as people save them give the clean result, or a message with the line."""
import bz2
import csv
import datetime
import functools
import gzip
import json
import lzma
import random
import subprocess

import pytest

from harness import program
from harness.simulator import HEADER, as_csv, sim

DICE = random.Random(1)
ROWS = [(time + 0.25, f"client {DICE.randrange(9)}", f"/café/{file}", 1001 + 613 * file,
         DICE.choice("rrrw"))
        for time in range(0, 1500, 5) for file in [DICE.randrange(30)]]
CLEAN = as_csv(ROWS)
START = datetime.datetime(2025, 3, 30, 0, 50, tzinfo=datetime.timezone.utc)
TOPOLOGY = ("location,capacity,bandwidth,latency,uptime\norigin,,1Mbit,80ms,\neu,,2.5Mbit,12.5ms,\n"
            "eu/paris,20.5 KiB,10Mbit,2ms,0.95\neu/rome,15%,1 MiB/s,3ms,\nus/austin,,,,99.5%\n")


def outcome(content, *flags, status=0):
    """The results, and what was said on standard error."""
    done = subprocess.run([program(), "sim", "--json", *map(str, flags or ["--trace", "-"])],
                          input=content if isinstance(content, bytes) else content.encode(),
                          capture_output=True, timeout=120)
    assert done.returncode == status, done.stderr
    return json.loads(done.stdout or "null"), done.stderr.decode()


@functools.cache
def clean():
    return outcome(CLEAN)[0]


def with_cell(column, change, **dialect):
    rows = [(*row[:column], change(row[column]), *row[column + 1:]) for row in ROWS]
    return as_csv(rows, **dialect)


def dated(spell, hours=0):
    zone = datetime.timezone(datetime.timedelta(hours=hours))
    start = START.astimezone(zone)
    return with_cell(0, lambda time: spell(start + datetime.timedelta(seconds=time)))


def zstd(data):
    """One frame of one raw block."""
    return b"\x28\xb5\x2f\xfd\x00\x58" + (len(data) << 3 | 1).to_bytes(3, "little") + data


SAVED = {
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "UTF-16": CLEAN.encode("utf-16"),
    "unmarked UTF-16": CLEAN.encode("utf-16-be"),
    "UTF-32": CLEAN.encode("utf-32"),
    "code page": CLEAN.encode("cp1252"),
    "CRLF": CLEAN.replace("\n", "\r\n"),
    "CR": CLEAN.replace("\n", "\r"),
    "no last line end": CLEAN.rstrip(),
    "tabs": CLEAN.replace(",", "\t"),
    "decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "quoted decimal commas": with_cell(0, lambda time: str(time).replace(".", ",")),
    "thousands": with_cell(3, "{:,}".format),
    "thousands by spaces": with_cell(3, lambda size: f"{size:,}".replace(",", "\u202f")),
    "German": with_cell(3, "{:_}".format, delimiter=";").replace(".", ",").replace("_", "."),
    "all quoted": as_csv(ROWS, quoting=csv.QUOTE_ALL),
    "padded": CLEAN.replace(",", " , "),
    "other order": as_csv([row[::-1] for row in ROWS], header=HEADER[4::-1]),
    "other case": as_csv(ROWS, header=("Time (s)", "CLIENT", "Path", "Size [bytes]", "Op")),
    "words for ops": with_cell(4, {"r": "READ", "w": "Write"}.get),
    "extra columns": as_csv([(7, *row, 'two\n"lines"') for row in ROWS],
                            header=("id", *HEADER[:5], "note")),
    "blank rows": "\n" + CLEAN.replace("\n", "\n\n,,,,\n"),
    "title": "sep=,\nRequests, week 12\n\n" + CLEAN,
    "two files joined": b"".join(as_csv(part).encode("utf-8-sig")
                                 for part in (ROWS[:99], ROWS[99:])),
    "ISO dates": dated(lambda date: date.isoformat().replace("+00:00", "Z")),
    "ISO dates in a zone": dated(lambda date: date.isoformat(" "), hours=-7),
    "seconds since 1970": dated(datetime.datetime.timestamp),
    "shuffled": as_csv(DICE.sample(ROWS, len(ROWS))),
    "gzip": gzip.compress(CLEAN.encode()),
    "gzip in two members": b"".join(gzip.compress(part.encode())
                                    for part in (CLEAN[:999], CLEAN[999:])),
    "bzip2": bz2.compress(CLEAN.encode()),
    "xz of UTF-16": lzma.compress(CLEAN.encode("utf-16")),
    "zstd": zstd(CLEAN.encode()),
}


@pytest.mark.parametrize("form", SAVED)
def test_a_saved_trace_gives_what_the_clean_one_does(form):
    assert outcome(SAVED[form])[0] == clean()
    assert clean()["results"][0]["requests"] == len(ROWS)


def test_a_trace_longer_than_memory_holds_is_sorted_too():
    rows = [(time, time % 13, f"/{time * time % 997}", 10, "r") for time in range(140000)]
    flags = "--trace", "-", "--policy", "lru"
    shuffled = as_csv(DICE.sample(rows, len(rows))).replace("\n", "\r\n").encode("utf-16")
    assert outcome(shuffled, *flags) == outcome(as_csv(rows), *flags)


def test_rows_of_one_time_keep_their_order_and_sorting_says_so():
    rows = [(time // 3, "c", f"/{time * time % 7}", 10, "r") for time in range(90)]
    flags = "--trace", "-", "--capacity", 20
    in_order, nothing = outcome(as_csv(rows), *flags)
    for disordered in rows[45:] + rows[:45], rows[::-1]:
        reply, said = outcome(as_csv(disordered), *flags)
        assert reply == in_order and "equal times, 60 in all" in said and "equal" not in nothing


TOP = "time,client,path,size,op\n0,c,/f,10,r\n"


@pytest.mark.parametrize("content, words", [
    ("", "empty"),
    ("time,client,path,size,op\n", "no requests"),
    ("0,c,/f,10,r\n", "line 1: no header"),
    ("time,client,path,op\n0,c,/f,r\n", "line 1: the header has no column 'size'"),
    ("time,client,path,size,op,size\n", "line 1: two columns could be 'size'"),
    (TOP + "1,c,/f,10,x\n", "line 3: op 'x'"),
    (TOP + "1,c,/f,-10,r\n", "line 3: size '-10'"),
    (TOP + "1,c,/f,1e30,r\n", "line 3: size '1e30': above the limit"),
    (TOP + "nan,c,/f,10,r\n", "line 3: time 'nan'"),
    (TOP + "1,c,,10,r\n", "line 3: path"),
    (TOP + "1,c,/f\n", "line 3: size"),
    (TOP + "1,5,c,/f,10,r\n", "line 3: 6 cells under a header of 5"),
    (TOP + '1,c,"/f,10,r\n2,c,/f,10,r\n', "line 3: a quote is opened"),
    (TOP + "01/02/2025 10:00,c,/f,10,r\n", "line 3: time '01/02/2025 10:00': neither"),
    (TOP + "2025-02-01T10:00:00,c,/f,10,r\n", "line 3: time '2025-02-01T10:00:00': earlier rows"),
    (TOP + "1743295800000,c,/f,10,r\n", "milliseconds"),
    (TOP + '"1,234",c,/f,10,r\n', "line 3: the mark in a number"),
    (TOP + '1.234,c,/f,10,r\n"2,5",c,/f,10,r\n', "but line 3 was read with '.'"),
    (TOP + "1,c,/\0,10,r\n", "line 3: a zero byte"),
    (TOP + "x" * 70000, "line 3: longer than the limit of 65536"),
    (TOP.encode("utf-16") + b"\x00\xd8x\x00", "line 3: broken UTF-16"),
    (gzip.compress(CLEAN.encode())[:-200], "cut short"),
    (lzma.compress(CLEAN.encode())[:-200], "cut short"),
    (as_csv([(0, "c", "/f", 1, "r", site) for site in range(2000)]),
     "line 1026: more than the limit"),
], ids=lambda value: ascii(value[-30:]))
def test_a_broken_trace_is_refused_with_line_and_cause(content, words):
    assert words in outcome(content, status=1)[1]


def test_a_date_with_points_is_read_and_a_spreadsheets_number_for_one_is_queried():
    rows = [(date, "c", "/f", 1, "r") for date in ("31.03.2025 23:59:59", "2025-04-01 00:01")]
    assert outcome(as_csv(rows))[0]["seconds"] == 61
    assert "spreadsheet" in outcome(as_csv([(45747.5, *rows[0][1:]), (45748.25, *rows[1][1:])]))[1]


def test_a_site_is_found_however_its_accents_are_composed(tmp_path):
    (tmp_path / "sites").write_text("location\neu/k\u00f6ln\neu/rome\n")
    reply, said = outcome(as_csv([(0, "c", "/f", 1, "r", "ko\u0308ln")]),
                          "--trace", "-", "--topology", tmp_path / "sites")
    assert [site["requests"] for site in reply["results"][0]["sites"]] == [1, 0]
    assert "no request: 1 of 2, such as eu/rome" in said


def test_an_endless_line_is_refused():
    assert "line 1" in sim("--trace", "/dev/zero", status=1).stderr


def test_the_decimal_mark_can_be_named():
    def seconds(mark):
        return outcome(TOP + '"1,234",c,/f,10,r\n', "--trace", "-", "--decimal", mark)[0]["seconds"]

    assert (seconds("comma"), seconds("point")) == (1.234, 1234)


def test_broken_rows_are_skipped_only_on_request_and_counted():
    reply, said = outcome(CLEAN + "oops\n1,2,3,4,5,6\n", "--trace", "-", "--skip-broken")
    assert reply == clean() and "left out: 2" in said and "line 302" in said


LOG = '''\
a - - [01/Aug/1995:00:00:01 -0400] "GET /x HTTP/1.0" 304 -
a - bob [01/Aug/1995:04:00:02 +0000] "GET /x HTTP/1.0" 200 1000 "http://e/\\" 200 " "Agent [1]"
a - - [01/Aug/1995:00:00:03 -0400] "GET /missing HTTP/1.0" 404 50
a - - [01/Aug/1995:00:00:04 -0400] "POST /x HTTP/1.0" 200 7
a - - [01/Aug/1995:00:00:05 -0400] "-" 408 -
::1 - - [01/Aug/1995:00:00:06 -0400] "GET /two words" 200 30
www:443 a - - [01/Aug/1995:00:00:07 -0400] "GET /x HTTP/2" 206 10
'''


def test_a_web_log_gives_what_its_csv_does():
    rows = [(1, "a", "/x", 1000, "r"), (2, "a", "/x", 1000, "r"), (6, "::1", "/two words", 30, "r"),
            (7, "a", "/x", 1000, "r")]
    reply, said = outcome(LOG)
    assert reply == outcome(as_csv(rows))[0] and ": 3, from line 3" in said
    assert "line 8: no time" in outcome(LOG + "rubbish\n", status=1)[1]


def with_topology(content, status=0):
    return outcome(content, "--workload", "zipf", "--requests", 2000, "--policy", "lru",
                   "--topology", "-", status=status)


@pytest.mark.parametrize("content", [
    TOPOLOGY.replace("\n", "\r\n").encode("utf-16"),
    "Our network\n" + TOPOLOGY.replace(",", ";").replace(".", ","),
    "\n".join(TOPOLOGY.splitlines()[:1] + TOPOLOGY.splitlines()[:0:-1]),
    TOPOLOGY.replace("location", "Location").replace("\n", ",remark\n"),
], ids=["UTF-16", "decimal commas", "other order", "extra column"])
def test_a_saved_topology_gives_what_the_clean_one_does(content):
    expected = with_topology(TOPOLOGY)[0]
    assert with_topology(content)[0] == expected
    assert expected["results"][0]["sites"][0]["capacity_bytes"] == 20.5 * 1024


@pytest.mark.parametrize("content, words", [
    ("location\n", "no site"),
    (TOPOLOGY + "eu/rome\n", "line 7: location 'eu/rome': line 5 describes it already"),
    (TOPOLOGY + "a/b/c/d\n", "line 7: location"),
    (TOPOLOGY + "-----\n", "line 7: location '-----': no name"),
    (TOPOLOGY + "x,,100\n", "line 7: bandwidth '100'"),
    (TOPOLOGY + "x,,,20\n", "line 7: latency '20'"),
    (TOPOLOGY + "x,,,,99\n", "line 7: uptime '99'"),
    (TOPOLOGY + "us,1G\n", "line 7: the region us has no store"),
    ("location,Latency (ms)\nx,20\n", "line 1: call the column"),
    ("location\n" + "".join(f"r/s{n}\n" for n in range(5000)),
     "line 1026: location 'r/s1024': more than"),
], ids=lambda value: ascii(value[-30:]))
def test_a_broken_topology_is_refused_with_line_and_cause(content, words):
    assert words in with_topology(content, status=1)[1]


@pytest.mark.parametrize("encoding", ["utf-8", "latin-1"])
def test_a_column_of_microseconds_is_not_taken_for_seconds(tmp_path, encoding):
    trace = tmp_path / "trace.csv"
    trace.write_text("time (µs),client,path,size,op\n1,c,f,1,r\n", encoding=encoding)
    assert "no column 'time'" in sim("--trace", trace, status=1).stderr
    trace.write_text("Time\xa0(s),client,path,size,op\n1,c,f,1,r\n", encoding=encoding)
    sim("--trace", trace)


@pytest.mark.parametrize("row, cause", [
    ("Total,3,", "a row of sums"), ("eu/rome,0,", "above 0"), ("eu/rome,,4", "0 (node)")])
def test_a_topology_refuses_sums_and_terms_out_of_range(tmp_path, row, cause):
    topology = tmp_path / "topology.csv"
    topology.write_text(f"location,Storage cost,max-hops\neu/paris,3,1\n{row}\n")
    message = sim("--workload", "zipf", "--topology", topology, status=1).stderr
    assert "line 3" in message and cause in message
