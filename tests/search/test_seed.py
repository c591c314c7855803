"""Seeds: what is encoded comes back, however it is pasted, and anything else is refused by name."""

import base64
import dataclasses
import string
import textwrap
import zlib

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from crashtest.base.errors import CannotTestError
from crashtest.base.records import C
from crashtest.base.steps import LARGEST, MAX_CRASHES, MAX_STEPS, SIMPLEST, Kind, Step
from crashtest.base.vocabulary import FAULTS, PROPERTIES
from crashtest.search.seed import MAX_SEED_CHARACTERS, PREFIX, Seed, decode, encode
from crashtest.workers.protocol import Crash

ALPHABET = string.ascii_letters + string.digits + "-_"
SAMPLE = Seed(
    target="undolog",
    fault="evict",
    property="durable",
    steps=(Step(Kind.ALLOC, 48, 2), Step(Kind.FREE, which=3, repeat=200, thread=1, pause=9)),
    history=(Crash(C.CRASH_POWER, 900, (17, 300, 899), 2), Crash(C.CRASH_POWER, 1000)),
    fingerprint=0xDEADBEEF,
    threads=2,
)
WORD = encode(SAMPLE)
LONG = dataclasses.replace(SAMPLE, steps=tuple(Step(size=1 + n**3 % 9973) for n in range(200)))


@st.composite
def crashes(draw):
    point = draw(st.integers(1, C.MAX_EVENTS))
    lost = draw(st.sets(st.integers(0, point - 1), max_size=8))
    kind, next_ops = draw(st.integers(0, C.CRASH_NONE)), draw(st.integers(0, C.MAX_OPS))
    return Crash(kind, point, tuple(sorted(lost)), next_ops)


def tuples(elements, least=0, most=4):
    return st.lists(elements, min_size=least, max_size=most).map(tuple)


STEPS = st.builds(Step, *map(st.integers, map(int, SIMPLEST), map(int, LARGEST)))
SEEDS = st.builds(
    Seed,
    target=st.text(st.characters(codec="utf-8", exclude_characters="\0"), max_size=40),
    fault=st.sampled_from(FAULTS),
    property=st.sampled_from(PROPERTIES),
    steps=tuples(STEPS, most=12),
    history=tuples(crashes(), least=1),
    fingerprint=st.integers(0, (1 << 32) - 1),
    threads=st.integers(1, C.MAX_THREADS),
    compare=st.booleans(),
    by_capacity=st.booleans(),
    kept_trace=st.text("0123456789abcdef", max_size=24),
    dropped=tuples(tuples(st.integers(1, (1 << 64) - 1), 1, C.SITE_DEPTH)),
)


def refusal(text):
    with pytest.raises(CannotTestError) as caught:
        decode(text)
    return str(caught.value)


def body_of(word):
    return zlib.decompress(base64.urlsafe_b64decode(word[len(PREFIX) :] + "==")[4:], wbits=-15)


def wrap(body):
    """A seed with a sound length and checksum around any short body, as the format describes."""
    rest = zlib.crc32(body).to_bytes(4)[:3] + zlib.compress(body, wbits=-15)
    assert len(rest) < 0x80
    return PREFIX + base64.urlsafe_b64encode(bytes([len(rest)]) + rest).decode().rstrip("=")


@given(SEEDS)
def test_round_trip_through_one_word_that_is_safe_in_a_shell(seed):
    word = encode(seed)
    assert word.startswith("ct1-")
    assert set(word) <= set(ALPHABET)
    assert decode(word) == seed


def test_format_one_stays_readable():
    body = b"\x02gc" + bytes([2, 1, 2, 1, 0x81, 0x01, 0])  # up to the kept trace
    body += bytes([2, 0, 0b1, 48, 1, 0b10000, 5])  # alloc(48), and a burst of five frees
    body += bytes([1, C.CRASH_POWER, 100, 0, 2, 7, 3, 0])  # one crash that loses 7 and 10
    steps = (Step(Kind.ALLOC, 48), Step(Kind.FREE, repeat=5))
    history = (Crash(C.CRASH_POWER, 100, (7, 10)),)
    expected = Seed("gc", "evict", "durable", steps, history, 129, by_capacity=True)
    assert decode(wrap(body)) == expected
    assert body_of(encode(expected)) == body[:5] + bytes([2 | 4]) + body[6:]  # 4 is always set


def test_a_path_that_is_not_utf8_comes_back():
    seed = dataclasses.replace(SAMPLE, target="/caf\udce9/target.toml")
    assert decode(encode(seed)) == seed


PASTED = {
    "double quotes": f'"{WORD}"',
    "single quotes": f"'{WORD}'",
    "back quotes": f"`{WORD}`",
    "curly quotes": f"\u201c{WORD}\u201d",
    "spaces around": f"  {WORD}\t ",
    "spaces within": " ".join(textwrap.wrap(WORD, 7)),
    "line breaks": "\n    ".join(textwrap.wrap(WORD, 20)) + "\n",
    "CRLF": "\r\n".join(textwrap.wrap(WORD, 20)),
    "continued lines": "\\\n".join(textwrap.wrap(WORD, 20)),
    "invisible marks": f"\ufeff{WORD[:9]}\u200b{WORD[9:]}\u00a0",
    "full stop": f"{WORD}.",
    "from JSON": f'"{WORD}",',
    "with its command": f"crashtest replay {WORD}",
}


@pytest.mark.parametrize("text", PASTED.values(), ids=PASTED)
def test_pasting_changes_nothing(text):
    assert decode(text) == SAMPLE


@pytest.mark.parametrize("word", [WORD, encode(LONG)], ids=["short", "long"])
def test_every_proper_prefix_is_called_cut_off(word):
    for length in range(1, len(word)):
        assert "cut off" in refusal(word[:length]), length


@settings(max_examples=30)
@given(SEEDS)
def test_any_seed_that_lacks_its_end_is_called_cut_off(seed):
    for missing in range(1, 5):
        assert "cut off" in refusal(encode(seed)[:-missing])


@pytest.mark.parametrize("dots", ["...", "\u2026"])
def test_an_abbreviated_seed_is_called_cut_off(dots):
    assert "cut off" in refusal(WORD[:30] + dots)


def test_a_changed_character_never_gives_another_seed():
    refused = 0
    places = range(len(PREFIX) + 2, len(WORD))  # after the length
    for place in places:
        for character in ALPHABET.replace(WORD[place], ""):
            try:
                assert decode(WORD[:place] + character + WORD[place + 1 :]) == SAMPLE
            except CannotTestError as error:
                assert "damaged" in str(error)
                refused += 1
    assert refused >= 63 * (len(places) - 2)  # the last characters hold padding


@pytest.mark.parametrize("text", [WORD + "AAAA", WORD + WORD, WORD[:20] + "!" + WORD[20:]])
def test_additions_are_called_damage(text):
    assert "damaged" in refusal(text)


@pytest.mark.parametrize("text", ["", " \n", '""', "12345", "undolog", WORD[1:]])
def test_other_text_is_told_how_a_seed_starts(text):
    assert refusal(text) == "this is not a seed: a seed starts with ct1-"


@pytest.mark.parametrize("number", [2, 10])
def test_a_later_format_asks_for_an_upgrade(number):
    assert f"format {number}. Upgrade" in refusal(f"ct{number}-{WORD[4:]}")


@given(st.text() | st.text(ALPHABET).map(PREFIX.__add__))
def test_any_text_is_refused_in_words(text):
    assert "seed" in refusal(text)


@given(st.integers(0, len(body_of(WORD)) - 1), st.binary(max_size=12))
def test_a_sound_checksum_does_not_let_a_body_past_the_limits(place, insertion):
    body = body_of(WORD)
    try:
        seed = decode(wrap(body[:place] + insertion + body[place + 1 :]))
    except CannotTestError as error:
        assert "damaged" in str(error)
    else:
        assert decode(encode(seed)) == seed
        assert all(a <= b for step in seed.steps for a, b in zip(step, LARGEST, strict=True))


PAST_A_LIMIT = {
    "steps": {"steps": (SIMPLEST,) * (MAX_STEPS + 1)},
    "size": {"steps": (Step(size=LARGEST.size + 1),)},
    "size zero": {"steps": (Step(size=0),)},
    "kind": {"steps": (Step(LARGEST.kind + 1),)},
    "crashes": {"history": (Crash(C.CRASH_POWER, 1),) * (MAX_CRASHES + 1)},
    "no crash": {"history": ()},
    "point": {"history": (Crash(C.CRASH_POWER, C.MAX_EVENTS + 1),)},
    "a store after the crash": {"history": (Crash(C.CRASH_POWER, 5, (6,)),)},
    "threads": {"threads": C.MAX_THREADS + 1},
    "NUL in the target": {"target": "a\0b"},
    "a path as the kept trace": {"kept_trace": "../elsewhere"},
}


@pytest.mark.parametrize("changes", PAST_A_LIMIT.values(), ids=PAST_A_LIMIT)
def test_contents_past_a_limit_are_refused(changes):
    assert "damaged" in refusal(encode(dataclasses.replace(SAMPLE, **changes)))


def test_the_longest_workload_fits_in_a_seed():
    steps = tuple(Step(size=1 + n * 7919 % 99991, where=n % 251) for n in range(MAX_STEPS))
    seed = dataclasses.replace(SAMPLE, steps=steps)
    assert decode(encode(seed)) == seed


def test_text_past_the_size_limit_is_refused_with_the_limit():
    assert "at most 4,000,000 characters" in refusal(PREFIX + "A" * MAX_SEED_CHARACTERS)
