import json
import random
from functools import reduce
from operator import xor

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.devices.drivers.test_lms5xx_driver import Bench, run
from trigpoint.common.errors import InputError
from trigpoint.devices.drivers.lms5xx import capture
from trigpoint.devices.drivers.lms5xx.capture import decode_capture
from trigpoint.devices.drivers.lms5xx.framing import HEADER, LONGEST_TELEGRAM
from trigpoint.devices.drivers.lms5xx.protocol import (
    LmsParser,
    LmsScan,
    Telegram,
    encode,
    encode_scan,
)

CAPTURES = ["20210301_lms511.pcapng.json", "20210302_lms111.pcapng.json"]
EXAMPLE = (
    "sSN LMDscandata 1 1 BC614E 0 0 10 10 F4240 F4A10 0 0 0 0 0 1388 168 0 1 DIST1 3F800000 "
    "00000000 DBBA0 1388 3 7D0 0 7DA 1 RSSI1 3F800000 00000000 DBBA0 1388 3 C8 0 C4 0 0 0 0 0"
)
FIELD = (-50000, 1850000)
# A request as text, its values, their bytes, its checksum, and its reply as text and as bytes.
START_UP = [
    (
        "sMN SetAccessMode 3 F4724744",
        (3, 0xF4724744),
        "03 F4724744",
        0xB3,
        "sAN SetAccessMode 1",
        "01",
    ),
    (
        "sMN mLMPsetscancfg +2500 +1 +1667 -50000 +1850000",
        (2500, 1, 1667, *FIELD),
        "000009C4 0001 00000683 FFFF3CB0 001C3A90",
        0x20,
        "sAN mLMPsetscancfg 0 9C4 1 683 FFFF3CB0 1C3A90",
        "00 000009C4 0001 00000683 FFFF3CB0 001C3A90",
    ),
    (
        "sWN LMPoutputRange 1 683 FFFF3CB0 1C3A90",
        (1, 1667, *FIELD),
        "0001 00000683 FFFF3CB0 001C3A90",
        0xC5,
        "sWA LMPoutputRange",
        "",
    ),
    (
        "sWN LMDscandatacfg 1 0 1 0 0 0 0 0 0 0 1 1",
        (1, 0, 1, 0, 0, 0, 0, 0, 0, 0, 1, 1),
        "01 00 01 00 00 00 00 00 00 00 01 0001",
        0x42,
        "sWA LMDscandatacfg",
        "",
    ),
    ("sWN FREchoFilter 0", (0,), "00", None, "sWA FREchoFilter", ""),
    ("sMN LMCstartmeas", (), "", 0x68, "sAN LMCstartmeas 0", "00"),
    ("sMN Run", (), "", 0x19, "sAN Run 1", "01"),
    ("sRN SCdevicestate", (), "", None, "sRA SCdevicestate 1", "01"),
    ("sEN LMDscandata 1", (1,), "01", 0x33, "sEA LMDscandata 1", "01"),
    ("sEN LMDscandata 0", (0,), "00", None, "sEA LMDscandata 0", "00"),
]


def text(words):
    return b"\x02" + words.encode() + b"\x03"


def framed(payload, checksum=None):
    checksum = reduce(xor, payload) if checksum is None else checksum
    return b"\x02\x02\x02\x02" + len(payload).to_bytes(4) + payload + bytes([checksum])


def binary(words, values, checksum=None):
    gap = " " if values or words.startswith("sWA") else ""
    return framed((" ".join(words.split()[:2]) + gap).encode() + bytes.fromhex(values), checksum)


def replies_to(requests, dialect):
    emulator, replies = Bench(dialect).emulator, []
    emulator.send = replies.append

    async def ask():
        for request in requests:
            emulator.receive(request)

    run(ask())
    return replies


def scans_in(chunks, dialect):
    parser = LmsParser(dialect)
    return [each for chunk in chunks for each in parser.feed(chunk) if isinstance(each, LmsScan)]


@pytest.mark.parametrize("row", START_UP, ids=lambda row: row[0])
def test_the_documented_requests(row):
    words, values, packed, checksum, *_ = row
    request = Telegram(*words.split()[:2], values)
    assert encode(request, "B") == binary(words, packed, checksum)
    assert LmsParser("B").feed(binary(words, packed, checksum)) == [request]
    assert LmsParser("A").feed(text(words)) == [request]
    as_hex = words.replace("+2500 +1 +1667 -50000 +1850000", "9C4 1 683 FFFF3CB0 1C3A90")
    assert encode(request, "A") == text(as_hex)


def test_the_emulator_gives_the_documented_replies():
    as_text = replies_to([text(row[0]) for row in START_UP], "A")
    as_bytes = replies_to([binary(row[0], *row[2:4]) for row in START_UP], "B")
    assert as_text == [text(row[4]) for row in START_UP]
    assert as_bytes == [binary(*row[4:]) for row in START_UP]
    assert as_bytes[0] == b"\x02\x02\x02\x02\x00\x00\x00\x13sAN SetAccessMode \x01\x38"
    assert LmsParser("A").feed(b"".join(as_text)) == LmsParser("B").feed(b"".join(as_bytes))


def test_the_documented_errors():
    assert LmsParser("A").feed(b"\x02sFA 1\x03") == [Telegram("sFA", "", (1,))]
    assert LmsParser("B").feed(framed(b"sFA\x00\x08")) == [Telegram("sFA", "", (8,))]
    assert replies_to([framed(b"sMN SetAccessMode \x03")], "B") == [framed(b"sFA\x00\x08")]


def test_the_emulator_refuses_what_the_device_would():
    talk = [
        ("sMN LMCstartmeas", "sFA 1"),
        ("sMN Dance", "sFA 2"),
        ("sRN Colour", "sFA 3"),
        ("sWN FREchoFilter 0", "sFA A"),
        ("sXY Run", "sFA C"),
        ("sEN Weather 1", "sFA F"),
        ("sMN SetAccessMode 3 0", "sAN SetAccessMode 0"),
        ("sMN SetAccessMode 3 F4724744", "sAN SetAccessMode 1"),
        ("sWN FREchoFilter 9", "sFA 5"),
        *(
            (f"sMN mLMPsetscancfg {wish}", f"sAN mLMPsetscancfg {status} 9C4 1 683 FFFF3CB0 1C3A90")
            for status, wish in enumerate(
                [
                    "+2600 1 +1667 -50000 +1850000",
                    "+2500 1 +1234 -50000 +1850000",
                    "+2500 1 +1234 0 +1850000",
                    "+2500 1 +1667 0 +1850000",
                    "+2500 2 +1667 -50000 +1850000",
                ],
                start=1,
            )
        ),
        ("sMN Run", "sAN Run 1"),
        ("sMN LMCstartmeas", "sFA 1"),
    ]
    assert replies_to([text(ask) for ask, _ in talk], "A") == [text(reply) for _, reply in talk]


@pytest.mark.parametrize("dialect", "AB")
def test_the_emulator_answers_a_poll_with_a_full_scan(dialect):
    poll = encode(Telegram("sRN", "LMDscandata"), dialect)
    (scan,) = scans_in(replies_to([poll], dialect), dialect)
    assert (scan.start_deg, scan.step_deg, len(scan.raw)) == (-5, 0.1667, 1141)
    assert scan.angles_deg[[570, -1]] == pytest.approx([90, 185], abs=1e-9)
    assert scan.ranges_mm[570] == pytest.approx(10800, abs=30)


def test_the_example_scan():
    (scan,) = LmsParser("A").feed(text(EXAMPLE))
    assert (scan.rate_hz, scan.serial, scan.taken_us, scan.encoder) == (50, 12345678, 10**6, None)
    assert scan.angles_deg.tolist() == [90, 90.5, 91]
    assert scan.ranges_mm.tolist() == [2000, 0, 2010]
    assert encode_scan(scan, "A", intensities=np.array([200, 0, 196], np.uint8)) == text(EXAMPLE)


def test_a_scale_factor_an_encoder_decimals_and_codes():
    words = EXAMPLE.replace("168 0 1 DIST1 3F800000", "168 1 FFFFFFFE 7 1 DIST1 40000000")
    (scan,) = LmsParser("A").feed(
        text(words.replace("DBBA0 1388 3 7D0 0", "-50000 1388 3 +2000 1"))
    )
    assert (scan.encoder, scan.start_deg) == (2**32 - 2, -5)
    assert scan.ranges_mm.tolist() == [4000, 2, 4020]
    assert scan.echoes_mm.tolist() == [4000, 0, 4020]


def traffic(reference, name):
    entries = json.loads((reference / "data/sick" / name).read_text())
    payloads = (entry["_source"]["layers"]["tcp"]["tcp.payload"] for entry in entries)
    return [bytes.fromhex(payload.replace(":", "")) for payload in payloads]


def check(scans, reference, name, lost=0):
    expected = json.loads((reference / "data/sick/expected.json").read_text())[name]
    assert len(scans) == expected["scan_telegrams"] - lost
    assert {(s.start_deg, s.step_deg, len(s.ranges_mm), s.rate_hz) for s in scans} == {
        tuple(expected[k] for k in ("start_angle_deg", "step_deg", "beams", "scan_frequency_hz"))
    }
    ends = [(scans[0], expected["first_scan"]), (scans[-1], expected["last_scan"])]
    for scan, facts in ends[lost:]:
        assert scan.ranges_mm[:5].tolist() == facts["first_five_mm"]
        assert (scan.ranges_mm.sum(), scan.number) == (facts["sum_mm"], facts["scan_counter"])


@pytest.mark.parametrize("name", CAPTURES)
@pytest.mark.parametrize("largest", [1, 13, 1460, 10**6])
def test_real_captures_decode_however_they_are_chunked(reference, name, largest):
    data, sizes, cuts = b"".join(traffic(reference, name)), random.Random(0), [0]
    while cuts[-1] < len(data):
        cuts.append(cuts[-1] + (sizes.randint(1, largest) if largest > 1 else 1))
    check(scans_in(map(data.__getitem__, map(slice, cuts, cuts[1:])), "B"), reference, name)


@pytest.mark.parametrize("name", CAPTURES)
def test_real_captures_decode_from_mid_telegram(reference, name):
    telegrams = traffic(reference, name)
    first = next(i for i, each in enumerate(telegrams) if b"sSN LMDscandata" in each)
    for cut in (1, 3, 4, 8, 9, 100, 777, len(telegrams[first]) - 1):
        check(scans_in([b"".join(telegrams[first:])[cut:]], "B"), reference, name, lost=1)


@pytest.mark.parametrize("name", CAPTURES)
def test_every_real_command_is_understood(reference, name):
    frames = LmsParser("B").feed(b"".join(traffic(reference, name)))
    assert len(frames) == 277
    assert all(isinstance(each, LmsScan) or each.values is not None for each in frames)


@pytest.mark.parametrize("name", CAPTURES)
def test_a_capture_file_is_read_in_every_form(reference, name, tmp_path):
    source, raw = reference / "data/sick" / name, b"".join(traffic(reference, name))
    forms = [
        source.read_bytes(),
        source.read_text().replace("\n", "\r\n").encode("utf-16"),
        source.read_text().encode("utf-8-sig"),
        b"[" + raw + raw[-900:-300],
        b"".join(encode_scan(scan, "A") + b"\r\n" for scan in scans_in([raw], "B")),
    ]
    for form in forms:
        (tmp_path / "capture").write_bytes(form)
        check(list(decode_capture(tmp_path / "capture")), reference, name)


def test_the_real_lms511_sends_an_intensity_for_each_range(reference):
    scans = scans_in(traffic(reference, CAPTURES[0]), "B")
    assert [len(scan.intensities) for scan in scans] == [len(scan.raw) for scan in scans]
    assert max(scan.intensities.max() for scan in scans) == 254


def test_a_damaged_telegram_costs_only_itself(tmp_path):
    long, short = (encode_scan(LmsScan(0, 1, np.full(n, 514, np.uint16)), "B") for n in (999, 3))
    flipped = short[:-20] + b"\x55" + short[-19:]
    (tmp_path / "capture").write_bytes(short + flipped + long[:100] + short + short)
    assert [len(scan.raw) for scan in decode_capture(tmp_path / "capture")] == [3, 3, 3]


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (b"", "no whole LMDscandata"),
        (text(EXAMPLE)[:-1], "no whole LMDscandata"),
        (b'[{"tcp.payload": "02:0"}]', "half a byte"),
        (b"\x0a\x0d\x0d\x0a", "tshark"),
        (bytes(2000), "larger than"),
        (None, "cannot be read"),
    ],
    ids=range(6),
)
def test_a_bad_capture_is_refused_by_name(tmp_path, monkeypatch, content, words):
    monkeypatch.setattr(capture, "LARGEST_CAPTURE", 1000)
    if content is not None:
        (tmp_path / "bad.bin").write_bytes(content)
    with pytest.raises(InputError, match=rf"bad\.bin.*{words}"):
        list(decode_capture(tmp_path / "bad.bin"))


COMMANDS = [" ".join(row[0].split()[:2]).encode() + b" " for row in START_UP]
WORDS = [b"0", b"1", b"3", b"FFFF", b"FFFFFFFFF", b"-1", b"+1e99", b"+", b"7FC00000", b"DIST1"]
PAYLOADS = st.builds(
    bytes.__add__,
    st.sampled_from([*COMMANDS, b"sSN LMDscandata ", b"sRN LMDscandata", b"sFA", b"s"]),
    st.binary(max_size=90) | st.lists(st.sampled_from(WORDS), max_size=30).map(b" ".join),
)
NOISE = st.lists(
    st.binary(max_size=40)
    | st.sampled_from([b"\x02", b"\x03", b"\x02\x02\x02\x02\x00\x00\xff\xffsSN", b"0" * 50_000])
    | PAYLOADS.map(framed)
    | PAYLOADS.map(lambda payload: b"\x02" + payload + b"\x03")
)


@pytest.mark.parametrize("dialect", "AB")
@given(NOISE)
def test_a_parser_survives_any_bytes_and_finds_its_way_back(dialect, chunks):
    parser = LmsParser(dialect)
    for chunk in chunks:
        parser.feed(chunk)
        assert parser.held <= LONGEST_TELEGRAM + HEADER
    good = Telegram("sAN", "Run", (1,))
    assert parser.feed(encode(good, dialect), ended=True)[-1] == good


@pytest.mark.parametrize("dialect", "AB")
@given(NOISE)
def test_the_emulator_survives_any_bytes(dialect, chunks):
    login = encode(Telegram("sMN", "SetAccessMode", (3, 0xF4724744)), dialect)
    replies = replies_to([login, *chunks], dialect)
    assert len(LmsParser(dialect).feed(b"".join(replies))) == len(replies) > 0


@given(st.integers(2, len(EXAMPLE.split()) - 1), st.sampled_from(WORDS))
def test_a_scan_with_any_word_changed_is_dropped_or_usable(index, word):
    words = EXAMPLE.split()
    words[index] = word.decode()
    for scan in LmsParser("A").feed(text(" ".join(words))):
        assert len(scan.echoes_mm) == len(scan.angles_deg) > 0


@given(st.lists(st.integers(0, 0xFFFF), min_size=1), st.sampled_from(["%X", "%04X", "%x", "+%d"]))
def test_ranges_are_read_in_every_spelling(ranges, spelling):
    words = " ".join(spelling % value for value in (len(ranges), *ranges))
    (scan,) = LmsParser("A").feed(text(EXAMPLE.replace("3 7D0 0 7DA", words)))
    assert scan.ranges_mm.tolist() == ranges


@pytest.mark.parametrize("dialect", ["A", "B"])
def test_intensities_are_read_if_they_suit_the_ranges(dialect):
    scan = LmsScan(0, 0.5, np.array([2000, 0, 2010], np.uint16))

    def read_back(intensities):
        (read,) = LmsParser(dialect).feed(encode_scan(scan, dialect, intensities=intensities))
        assert read.raw.tolist() == [2000, 0, 2010]
        return read.intensities

    assert read_back(np.array([254, 0, 7], np.uint8)).tolist() == [254, 0, 7]
    assert read_back(np.array([254, 0], np.uint8)) is None
    assert read_back(None) is None
