"""Text that is decoded in pieces."""

import numpy as np
import pytest

from episcan.connectors.tables import text
from episcan.engine import InputError

WORDS = ["São João", "Añasco", "«Ærø»", "plain", "ação", "\n"]


@pytest.mark.parametrize("codecs", [["utf-8"], ["cp1252"], ["utf-8", "cp1252"]])
def test_pieces_give_what_the_whole_would(monkeypatch, codecs):
    monkeypatch.setattr(text, "PIECE", 7)
    random = np.random.default_rng(1)
    words = [f"{word} " for word in random.choice(WORDS, 300)]
    whole = "".join(words)
    data = b"".join(word.encode(random.choice(codecs)) for word in words)
    assert text.to_utf8(data, "a.csv") == text.to_utf8(whole.encode("utf-16"), "a.csv") == whole.encode()
    with pytest.raises(InputError, match=f"line {whole.count(chr(10)) + 1}: the text is not UTF-8"):
        text.to_utf8(data + "Москва".encode("cp1251"), "a.csv")


def test_carriage_returns_stay_only_before_line_feeds():
    assert text.to_utf8(b"a\r\nb\r\n", "a.csv", crlf=True) == b"a\r\nb\r\n"
    assert text.to_utf8(b"a\r\nb\rc", "a.csv", crlf=True) == b"a\nb\nc"
