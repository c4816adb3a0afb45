import pytest

from kwcirq.files.text import decode

UNICODE = ["utf-8", "utf-16-le", "utf-16-be", "utf-32-le", "utf-32-be"]


@pytest.mark.parametrize("encoding", UNICODE)
@pytest.mark.parametrize("mark", ["", "\ufeff"])
@pytest.mark.parametrize("text", ["4", "größe,温度\r\n4,1\r\n"])
def test_unicode_is_recognised(encoding, mark, text):
    assert decode((mark + text).encode(encoding)) == text


def test_code_pages():
    assert decode("größe in €".encode("cp1252")) == "größe in €"
    assert decode("масса".encode("cp1251"), encoding="cp1251") == "масса"
    assert decode(b"a\x81") == "a\x81"


def test_the_data_settles_what_a_named_encoding_gets_wrong_or_leaves_open():
    assert decode("é".encode("utf-8-sig"), encoding="cp1252") == "é"
    assert decode("4,1".encode("utf-16-be"), encoding="utf-16") == "4,1"


def test_end_of_file_mark_is_dropped():
    assert decode(b"4\r\n\x1a") == "4\r\n"


@pytest.mark.parametrize(
    ("data", "encoding", "message"),
    [
        (bytes(range(256)), None, "binary data"),
        (bytes(64), None, "binary data"),
        (b"4", "klingon", "Unknown encoding 'klingon'"),
        (b"4", "zip", "Unknown encoding 'zip'"),
        (b"a\n\xe9\n", "utf-8", "line 2 is not valid utf-8"),
    ],
)
def test_refusals(data, encoding, message):
    with pytest.raises(ValueError, match=message):
        decode(data, encoding=encoding)
