"""Valid inputs, damaged. `EPISCAN_FUZZ=100` runs a hundred times as many examples."""

# ruff: noqa: SIM905

import os
import re

from hypothesis import Phase, given, note, settings
from hypothesis import strategies as st

from episcan.engine import InputError

TIMES = float(os.environ.get("EPISCAN_FUZZ", "1"))

NUMBERS = [
    *"0 1 -1 2 3 4 7 12 53 99 -99 -0 +5 007 0.5 1.0 2,5 1.234 1,234 1.234,5 1'000 .5 5. 1e3 1e-400 1e15 1e18".split(),
    *"1e308 -1e308 1e999 nan inf -inf 1_0 0x10 <5 >10 5% (3) 1-4 1/2 32768 2147483648 4294967296".split(),
    *(
        "1 000",
        "\u0663",
        "\xb2",
        "\xbd",
        "\u2460",
        "\uff11\uff12",
        "\u22123",
        str(2**63),
        "9" * 30,
        "9" * 400,
        "9" * 5000,
    ),
]
DATES = [
    *"2024-03-18 2024-02-30 18/03/2024 03/04/24 2024-W11 2020-W53 2024-W00 2024-03 202411 2024 20240318 45369".split(),
    *"0000-00-00 0001-01-01 9999-12-31 1700-01-01 2199-12-31 1700 2199 9999 1700-W01 2199-W52 Mar-24 2024-Q1".split(),
    *"2024-03-18T24:00 2024-03-18T23:59:60Z 0001-01-01T00:00+14:00 9999-12-31T23:59-12:00 2024-03-18T10:00Z".split(),
    *("18 March 2024", "KW 11 2024", "2024-03-18 10:00 pm", "\u0662\u0660\u0662\u0664-03-18"),
]
MARKS = [*"\0\t\n\r \"'\\,;|=#$*.-/:{}[]<>&%\x1a\x7f\x85\xa0\xdf\u0130\u0301\u2028\u202e\ufeff\U0001f9a0", "\r\n", '""']
WORDS = [
    "",
    "NA",
    "null",
    "true",
    "Total",
    "All",
    "unknown",
    "..",
    "=1+1",
    "x" * 300,
    " " * 3000,
    "%s",
    "{0}",
    "${HOME}",
    "~x",
]


def examples(usual):
    """Settings for a property that usually gets so many."""
    return settings(max_examples=max(int(usual * TIMES), 1))


def fuzzed(usual):
    """Give a test `random`. Hypothesis chooses its seed, which is much quicker than its choosing each draw."""

    def decorate(test):
        seeded = given(random=st.randoms(use_true_random=True))(test)
        return settings(examples(usual), phases=[Phase.generate])(seeded)

    return decorate


def attempt(read, *arguments, **options):
    """The result, or None after an InputError that says something. Anything else fails the test."""
    try:
        return read(*arguments, **options)
    except InputError as error:
        said = str(error)
    assert said.strip()
    return None


def written(path, content):
    """Save an input, and show it if the test fails."""
    note(f"{path.name}: {content[:3000]!r}")
    path.write_bytes(content if isinstance(content, bytes) else content.encode(errors="replace"))
    return path


def few(random):
    """One turn for each change. Most inputs get few, so that they pass the first checks and meet the later ones."""
    return range(random.choice([0, 1, 1, 1, 2, 2, 3, 6]))


def token(random):
    return random.choice(random.choice([NUMBERS, NUMBERS, DATES, MARKS, WORDS]))


def mutated_text(random, text):
    """With a word or a line replaced, repeated, moved or cut."""
    parts = re.findall(random.choice([r"\w+|\W", r"[^\n]*\n|.+"]), text) or [""]
    at, other = random.randrange(len(parts)), random.choice(parts)
    parts[at : at + 1] = random.choice(
        [[], [token(random)], [token(random)], [parts[at], token(random)], [other], [parts[at]] * 2, [other, parts[at]]]
    )
    return "".join(parts[: at + 1] if random.random() < 0.05 else parts)


def mutated_bytes(random, data):
    at, size = random.randrange(len(data) + 1), random.choice([1, 1, 2, 4, 8])
    piece = random.choice([random.randbytes(size), b"\xff" * size, b"\0" * size, b"\x7f" * size])
    head, tail = data[:at], data[at + size :]
    return random.choice([head + piece + tail] * 4 + [head + piece + data[at:], head + tail, head])


def value(random):
    """Anything that JSON and TOML can both hold."""
    numbers = [0, 1, -1, 2, 0.5, -0.5, 1e-320, 1e308, 65536, 2**31, 2**63 - 1, 2**63, -(2**63), 10**30, 10**400]
    plain = random.choice([token(random), token(random), random.choice(numbers), random.random() < 0.5])
    return random.choice([plain] * 8 + [[], {}, [plain], [plain, token(random)], [[plain]], {token(random): plain}])


def mutated_tree(random, tree, make=value):
    """A copy of nested dicts and lists, with one part replaced, removed or renamed."""
    if not isinstance(tree, dict | list) or not tree or random.random() < 0.03:
        return make(random)
    tree = tree.copy()
    key, chance = random.choice(list(tree) if isinstance(tree, dict) else range(len(tree))), random.random()
    if chance < 0.08:
        del tree[key]
    elif chance < 0.12 and isinstance(tree, dict):
        tree[token(random)] = tree.pop(key)
    elif chance < 0.12:
        tree.append(tree[key])
    else:
        tree[key] = mutated_tree(random, tree[key], make)
    return tree
