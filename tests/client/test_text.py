"""Bytes as text, in the encodings that a ranking by language gets wrong."""

import pytest

from symcell.client.files.text import decode
from symcell.v1.errors import InvalidInput

ROWS = "\n0.8\t0.09\n0.0\t-0.61\n"
UNICODE = ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"]


@pytest.mark.parametrize("encoding", [*UNICODE, "cp1252"])
@pytest.mark.parametrize("headings", ["€ Dehnung\t±", "µm\tN/mm² °C", "“a”\t€\tØ"])
def test_short_tables_of_symbols(headings, encoding):
    text = headings + ROWS
    assert decode(text.encode(encoding), "a") == (text, encoding == "cp1252")


@pytest.mark.parametrize("encoding", [*UNICODE[1:], "gbk"])
def test_a_given_encoding_yields_to_a_mark_and_to_utf_16(encoding):
    text = "应变\t应力" + ROWS
    assert decode(text.encode(encoding), "a", "gbk") == (text, False)


def test_bytes_that_windows_1252_lacks_stay_distinct():
    assert decode(b"\x81,\x8d", "a") == ("\\x81,\\x8d", True)


def test_zeros_may_pad_the_end():
    assert decode(ROWS.encode() + bytes(9), "a") == (ROWS, False)


@pytest.mark.parametrize(
    ("content", "problem"),
    [(b"\xef\xbb\xbf\xb5m", "is not valid utf-8"), (b"\1\0\0\0\2\0\0\0\7\7", "is not a text")],
)
def test_what_is_not_text_is_refused(content, problem):
    with pytest.raises(InvalidInput, match=problem):
        decode(content, "a")
