"""A text file of any size and encoding, which can be read from any line on."""

import io
import re
import unicodedata
from bisect import bisect_right, insort
from collections.abc import Generator, Iterator
from contextlib import closing
from pathlib import Path

from surgewatch.core.files import detect_encoding
from surgewatch.errors import InputError

START_BYTES = 2**20
_LONGEST_LINE = 4 * 2**20
_TAIL_BYTES = 4096
_NOT_UTF8 = re.compile(r"[\udc80-\udcff]+")


class TextFile:
    def __init__(self, path: Path, start: bytes, code_page: str | None) -> None:
        """`start` is its first `START_BYTES`."""
        self.path, self._encoding = path, _encoding(start, code_page)
        self._errors = "surrogateescape" if self._encoding.startswith("utf-8") else "replace"
        # Where some lines begin, so that each of a thousand joined downloads need not be sought from the top.
        self._marks = [(1, 0)]

    def texts(self, first_line: int, length: int) -> Generator[tuple[int, str, float], None, None]:
        """Whole lines, about `length` characters at a time, with the number of the first and the share read."""
        size = max(1, self.path.stat().st_size)
        line, position = self._marks[bisect_right(self._marks, first_line, key=lambda mark: mark[0]) - 1]
        try:
            with self.path.open("rb") as raw, io.TextIOWrapper(raw, self._encoding, self._errors) as file:
                file.seek(position)
                for _ in range(first_line - line):
                    file.readline()
                if first_line > line:
                    insort(self._marks, (first_line, file.tell()))
                line = first_line
                while text := file.read(length):
                    text += (rest := file.readline(_LONGEST_LINE))
                    if len(rest) == _LONGEST_LINE:
                        raise InputError("has a line of over 4 MB, so it is no table", self.path)
                    for _ in range(50):  # a quoted cell may hold line ends
                        if '"' not in text or text.count('"') % 2 == 0:
                            break
                        text += file.readline(_LONGEST_LINE)
                    yield line, _clean(text), raw.tell() / size
                    line += text.count("\n")
        except (LookupError, UnicodeError):
            cause = f'cannot be read as "{self._encoding}"; name its code page with --encoding'
            raise InputError(cause, self.path) from None

    def head(self, first_line: int, most: int) -> str:
        """Up to `most` lines."""
        lines: list[str] = []
        with closing(self.texts(first_line, 2**15)) as texts:
            for _, text, _ in texts:
                lines += text.split("\n")[:-1]
                if len(lines) >= most or sum(map(len, lines)) > START_BYTES:
                    break
        return "".join(line + "\n" for line in lines[:most])

    def lines(self) -> Iterator[tuple[int, str]]:
        for first, text, _ in self.texts(1, 2**13):
            yield from enumerate(text.split("\n")[:-1], first)

    def tail(self) -> str:
        """The last whole lines."""
        with self.path.open("rb") as raw:
            mark, skipped = raw.read(4), max(self.path.stat().st_size - _TAIL_BYTES, 0) // 4 * 4
            raw.seek(skipped)
            text = _clean((mark * bool(skipped) + raw.read()).decode(self._encoding, "replace"))
        return re.sub(r"\r\n?", "\n", text.partition("\n")[2] if skipped else text)


def _encoding(start: bytes, code_page: str | None) -> str:
    found = detect_encoding(start + b"\n" * (len(start) < START_BYTES), code_page)
    if code_page:
        return code_page if found == "utf-8" and start.isascii() else found
    # UTF-8 into which another program has written a line is still UTF-8.
    return "utf-8" if found == "cp1252" and not start.decode(errors="ignore").isascii() else found


def _clean(text: str) -> str:
    if not text.isascii():
        text = _NOT_UTF8.sub(lambda run: run[0].encode(errors="surrogateescape").decode("cp1252", "replace"), text)
        text = unicodedata.normalize("NFC", text.replace("\ufeff", "").replace("\u200b", ""))
    text = text.replace("\x00", "").replace("\x1a", "")
    return text if text.endswith("\n") else text + "\n"
