import json
import math
import re

import pytest

from mgmt_plane.calibration.applied import read_calibration
from mgmt_plane.calibration.fit import fit_rho
from mgmt_plane.calibration.imported import read_samples
from mgmt_plane.calibration.samples import to_csv
from mgmt_plane.errors import InputError
from tests.calibration.synthetic import linux, noisy_samples, ping_log

PINGS = {
    "Linux": linux("10.0.0.2", 42, 7, 8, 9),
    "time stamps": linux("10.0.0.2", 42, 7, 8, 9).replace("64 bytes", "[1640995200.25] 64 bytes"),
    "a duplicate": linux("h2 (10.0.0.2)", 42, 8)
    + "64 bytes from 10.0.0.2: icmp_seq=1 ttl=64 time=90 ms (DUP!)",
    "German": linux("10.0.0.2", "42,000", "8,00").replace("time=", "Zeit="),
    "IPv6": linux("fd00::2", 42, 8),
    "macOS": linux("10.0.0.2", 42, 8, first=0),
    "BusyBox": "PING 10.0.0.2 (10.0.0.2): 56 data bytes\n"
    "64 bytes from 10.0.0.2: seq=0 ttl=64 time=42.000 ms\n"
    "64 bytes from 10.0.0.2: seq=1 ttl=64 time=8.000 ms\n",
    "Windows": "\r\nPinging 10.0.0.2 with 32 bytes of data:\r\n"
    "Reply from 10.0.0.2: bytes=32 time=42ms TTL=64\r\n"
    "Reply from 10.0.0.2: bytes=32 time=8ms TTL=64\r\n    Minimum = 8ms, Maximum = 42ms, Average = 25ms\r\n",
    "Windows, IPv6": "Pinging fd00::2 with 32 bytes of data:\nReply from fd00::2: time=42ms\n"
    "Reply from fd00::2: time=8ms\n",
}


@pytest.fixture
def saved(tmp_path):
    def save(text, name="file.txt", encoding="utf-8"):
        (tmp_path / name).write_bytes(text.encode(encoding))
        return tmp_path / name

    return save


@pytest.mark.parametrize("kind", PINGS)
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_the_first_echo_is_the_sample_and_the_rest_give_its_path(saved, kind, encoding):
    (sample,) = read_samples([f"8={saved(PINGS[kind], encoding=encoding)}"])
    assert (sample.switches, sample.rtt_ms, sample.path_ms) == (8, 42, 8)


@pytest.mark.parametrize(
    "text",
    [
        linux("10.0.0.2", None, 8),
        "Pinging 10.0.0.2 with 32 bytes of data:\nRequest timed out.\nReply from 10.0.0.2: time=8ms TTL=64\n",
    ],
)
def test_a_later_echo_does_not_stand_in_for_a_lost_first_one(saved, text):
    (sample,) = read_samples([f"8={saved(text)}"])
    assert math.isnan(sample.rtt_ms)


def test_pings_that_ran_at_once_may_mix_their_lines(saved):
    one, other = linux("10.0.0.2", 42, 8).splitlines(), linux("10.0.0.3", 55, 20).splitlines()
    mixed = "\n".join(line for pair in zip(one, other, strict=True) for line in pair)
    assert [(one.rtt_ms, one.path_ms) for one in read_samples([f"8={saved(mixed)}"])] == [(42, 8), (55, 20)]


@pytest.mark.parametrize(("round_trips", "rho_ms"), [(None, 0.25), (1, 0.5), (4, 0.125)])
def test_rho_is_per_round_trip(saved, round_trips, rho_ms):
    assert fit_rho(read_samples([str(saved(ping_log()))], round_trips)).rho_ms == pytest.approx(rho_ms)


def test_two_files_of_one_size_are_two_bursts(saved):
    sources = [f"8={saved(PINGS['Linux'], name)}" for name in ("a", "b")]
    assert [one.repeat for one in read_samples(sources)] == [0, 1]


def test_written_samples_give_the_same_fit(saved):
    samples = noisy_samples(lambda m: 0.09 * m**2)
    again = fit_rho(read_samples([str(saved(to_csv(samples)))]))
    assert again.rho_ci_ms == pytest.approx(fit_rho(samples).rho_ci_ms, rel=1e-6)


def test_a_table_from_a_spreadsheet(saved):
    text = "Pings of May\r\n\r\nDomain size;RTT (ms)\r\n2;2,5\r\n4;8,5 ms\r\n4;timeout\r\n6;18,5\r\n;\r\n"
    samples = read_samples([str(saved(text, encoding="utf-8-sig"))], 1)
    assert len(samples) == 4
    assert fit_rho(samples).rho_ms == pytest.approx(0.5)


@pytest.mark.parametrize(
    ("size", "text", "said"),
    [
        ("", "", "the file is empty"),
        ("", "a,b\n1,2\n", "line 1: expected replies to ping"),
        ("", PINGS["Linux"], "line 1: the domain size is not known"),
        ("", linux("10.0.0.2", None) + ping_log(), "line 1: the domain size is not known"),
        ("", "m = many\n" + PINGS["Linux"], "line 1: switches must be a whole number"),
        ("3=", ping_log(), "line 1: switches is 2, where --from says 3"),
        ("3=", "64 bytes from 10.0.0.2: icmp_seq=1 ttl=64 time=4", "line 1: the reply has no time"),
        ("3=", linux("10.0.0.2", -4), "line 2: the time must be from 0"),
        ("3=", "m,rtt_ms\n4,1\n", "line 2: switches: is 4, where --from says 3"),
        ("", "m,rtt_ms\n4,1\n4,fast\n", "line 3: rtt_ms: 'fast' is not a number"),
        ("", "m,rtt_ms\n4,-1\n", "line 2: rtt_ms: must be at least 0"),
        ("", "m,rtt_ms\n4.5,1\n", "line 2: switches: must be a whole number"),
        ("", "m,rtt_ms,round_trips\n4,1,0\n", "line 2: round_trips: must be at least 1"),
    ],
)
def test_bad_samples_are_refused_with_their_place(saved, size, text, said):
    path = saved(text)
    with pytest.raises(InputError, match=f"^{re.escape(str(path))}.*{said}"):
        read_samples([f"{size}{path}"])


def test_a_calibration_needs_only_its_version_and_rho(saved):
    path = saved(json.dumps({"format_version": 1, "rho_ms": 0.2, "added_later": [1]}), "calibration.json")
    assert read_calibration(path).values == read_calibration(path.parent).values == {"rho_ms": 0.2}


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ('{"format_version": 1,\n"rho_ms": }', "line 2: not valid JSON"),
        ("[" * 100_000, "nested too deeply"),
        ("[1]", "format_version is missing"),
        ('{"format_version": 1}', "rho_ms is missing"),
        ('{"format_version": 2, "rho_ms": 1}', "needs a newer leoctl"),
        ('{"format_version": true, "rho_ms": 1}', "format_version: must be"),
        *(
            (f'{{"format_version": 1, "rho_ms": {bad}}}', "rho_ms: must be")
            for bad in ("-1", "NaN", "null", "true")
        ),
        ('{"format_version": 1, "rho_ms": 1, "processing_ms": "slow"}', "processing_ms: must be"),
    ],
    ids=lambda value: value[:40],
)
def test_a_bad_calibration_is_refused(saved, text, said):
    with pytest.raises(InputError, match=rf"file\.txt.*{said}"):
        read_calibration(saved(text))
