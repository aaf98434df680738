"""Files as they are after being saved again, or damaged."""

import re


def with_separator(separator):
    def change(text):
        numbers = re.compile(r"^[-\d ,]+$", re.MULTILINE)
        return numbers.sub(lambda row: separator.join(re.findall(r"-?\d+", row[0])), text).encode()

    return change


RESAVINGS = {
    **{
        name: lambda text, name=name: text.encode(name)
        for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")
    },
    **{
        repr(end): lambda text, end=end: text.replace("\n", end).encode()
        for end in ("\r\n", "\r", "\r\r\n", "\n\n", " \t\n")
    },
    **{repr(mark): with_separator(mark) for mark in ("\t", ",", ";", ", ", "   ", "\xa0")},
    "blank lines around": lambda text: f"\n\n{text}\n \n".encode(),
    "no last newline": lambda text: text.rstrip().encode(),
}


def damaged(data, rng):
    at, length = int(rng.integers(len(data))), int(rng.integers(1, 9))
    insertion = [
        b"",
        rng.bytes(length),
        bytes(rng.choice(list(b"0123456789 -\n,."), length).tolist()),
        b"\xff\xff\xff\x7f",
        b"\0" * length,
    ][rng.integers(5)]
    resume = [at, at + len(insertion), at + length, len(data)][rng.integers(4)]
    return data[:at] + insertion + data[resume:]
