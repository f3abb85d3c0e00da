import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from influxdb_client import Point

from shiftwatch_service.errors import Problem
from shiftwatch_service.protocols import line_protocol
from shiftwatch_service.protocols.samples import Refusal

NOW = 1_000
seeded = settings(derandomize=True, deadline=None, max_examples=150, database=None)


def parse(text, precision="ns", limit=100):
    """(labels, time, value) for each field that is not text."""
    body = text.encode() if isinstance(text, str) else text
    return [
        (line_protocol.describe(key).labels, time, value)
        for key, time, value in line_protocol.samples(body, precision, NOW, limit)
        if not isinstance(key, Refusal)
    ]


def test_each_field_is_a_series_with_the_tags_of_its_line():
    assert parse("cpu,host=a,zone=b user=1.5,idle=7i 20") == [
        ({"__name__": "cpu_user", "host": "a", "zone": "b"}, 20, 1.5),
        ({"__name__": "cpu_idle", "host": "a", "zone": "b"}, 20, 7),
    ]


@pytest.mark.parametrize(
    ("written", "value"),
    [
        *[("1", 1), ("-1.", -1), (".5", 0.5), ("1e3", 1000), ("-2.5E-2", -0.025), ("1.e+2", 100)],
        *[("-7i", -7), ("18446744073709551615u", 2**64)],
        *[("t", 1), ("TRUE", 1), ("true", 1), ("F", 0), ("False", 0)],
    ],
)
def test_values(written, value):
    assert parse(f"m f={written} 1")[0][2] == value


@pytest.mark.parametrize(
    ("precision", "nanoseconds"),
    [("ns", 2), ("n", 2), ("us", 2e3), ("u", 2e3), ("ms", 2e6), ("s", 2e9), ("h", 7.2e12)],
)
def test_precision(precision, nanoseconds):
    assert parse("m f=1 2", precision)[0][1] == nanoseconds


def test_lines_without_a_timestamp_keep_their_order():
    assert [time for _, time, _ in parse("m f=1,g=1\nm f=2", "s")] == [NOW, NOW, NOW + 1]


def test_comments_blank_lines_a_bom_and_windows_line_ends_are_passed_over():
    text = '\ufeff# a="comment\r\n\r\n  m  f=1  5 \r\n\nm f=2\r\n#'
    assert [value for _, _, value in parse(text)] == [1, 2]


def test_a_string_may_hold_anything():
    text = 'm a="x, y=2 3\nm b=9 \\" \\\\",c=4 7'
    assert parse(text) == [({"__name__": "m_c"}, 7, 4)]


def test_a_backslash_before_an_ordinary_character_is_itself():
    assert parse(r"disk,path=C:\Users\ x free=1")[0][0]["path"] == r"C:\Users x"


def test_a_repeated_tag_is_refused():
    assert "same tag twice" in line_protocol.describe(("m,a=1,a=2", "f")).detail


@pytest.mark.parametrize(
    "line",
    [
        *["m", "m ", "m,a=1", ",a=1 f=1", "m,a f=1", "m,a= f=1", "m,=1 f=1", "m,a=b=c f=1"],
        *["m f", "m f=", "m =1", "m f=1,", "m f=1,,g=2", 'm f="open', 'm f="a"b', "m f=1 g=2"],
        *["m f=NaN", "m f=inf", "m f=1.5i", "m f=-1u", "m f=1_0", "m f=٣", "m f=tru", "m f=0x1"],
        *["m f=1 1.5", "m f=1 1 2", "m f=1 soon", "m f=1 " + "9" * 5000],
        pytest.param("m" + ",a=1" * 300 + " f=1", id="too many tags"),
        pytest.param("m" * 40_000 + " f=1", id="too long"),
        *["m f=1\udcff", "m,a=caf\udce9 f=1", 'm f=1,s="caf\udce9"'],
    ],
    ids=lambda line: ascii(line[:20]),
)
def test_a_malformed_line_is_named_and_costs_no_other(line):
    body = f"m f=1\n\n{line}\nm f=2".encode(errors="surrogateescape")
    first, (refusal, _, _), last = line_protocol.samples(body, "ns", NOW, 100)
    assert (first[2], last[2], refusal.reason) == (1, 2, "invalid")
    assert refusal.detail.startswith("unable to parse line 3:")
    with pytest.raises(Problem, match="unable to parse line 1:") as raised:
        parse(line.encode(errors="surrogateescape"))
    assert raised.value.status == 400


def test_a_line_with_too_many_fields_is_too_large():
    assert len(parse("m a=1,b=1,c=1", limit=3)) == 3
    with pytest.raises(Problem, match="more than 2 fields"):
        parse("m a=1,b=1,c=1", limit=2)


# The protocol has no way to write a line end in a name, or a backslash at the end of one.
names = st.text(st.sampled_from("ab1 ,=\\\"'#é✓"), min_size=1, max_size=6).filter(
    lambda name: not name.endswith("\\")
)
numbers = st.floats(allow_nan=False, allow_infinity=False) | st.integers(-(2**63), 2**63 - 1)
lines = st.tuples(
    names.filter(lambda name: not name.startswith("#")),
    st.dictionaries(names, names, max_size=3),
    st.dictionaries(
        names, numbers | st.booleans() | st.text(st.sampled_from('a ,="\\\n')), min_size=1
    ),
    st.integers(-(2**62), 2**62),
)


@seeded
@given(st.lists(lines, max_size=3))
def test_what_the_official_client_writes_is_read_back(written):
    text = "\n".join(
        Point.from_dict(
            {"measurement": measurement, "tags": tags, "fields": fields, "time": time}
        ).to_line_protocol()
        for measurement, tags, fields, time in written
    )
    assert parse(text) == [
        (tags | {"__name__": f"{measurement}_{key}"}, time, float(value))
        for measurement, tags, fields, time in written
        for key, value in sorted(fields.items())
        if not isinstance(value, str)
    ]


@seeded
@given(st.data())
def test_a_damaged_body_is_read_or_refused_and_never_crashes(data):
    body = bytearray(b'c\\ pu,host=a\\,b f=1.5e3,g=-2i,s="x \\" y",t=true 1700\nm v=1u\n')
    for _ in range(data.draw(st.integers(1, 4))):
        at = data.draw(st.integers(0, len(body)))
        body[at : at + data.draw(st.integers(0, 2))] = data.draw(
            st.binary(max_size=2) | st.sampled_from([b"\\", b",", b" ", b"=", b'"', b"\n"])
        )
    try:
        parsed = parse(bytes(body))
    except Problem as problem:
        refusal = problem
    else:
        assert all(labels["__name__"] and value == value for labels, _, value in parsed)
        return
    assert refusal.status == 400
    assert "unable to parse line" in refusal.detail
