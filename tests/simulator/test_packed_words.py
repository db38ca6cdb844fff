import pytest

from surgewatch.errors import InputError
from surgewatch.simulator.packed_words import PackedWords
from surgewatch.site.samples import Samples
from surgewatch.site.tags import Tag


def status(**keys):
    return Tag(source="plc", address="ns=2;s=Word", measures="running", element="P1", **keys)


def test_each_bit_is_sent_with_the_others_of_its_word():
    words = PackedWords({"A": status(bit=0), "B": status(bit=2)})
    sent = [words.whole(Samples.single(tag, 0.0, code)).values[0] for tag, code in (("A", 1), ("B", 4), ("A", 0))]
    assert sent == [0b001, 0b101, 0b100]


def test_a_state_without_a_number_is_refused():
    with pytest.raises(InputError, match=r"tags\.A\.states"):
        PackedWords({"A": status(states={"RUNNING": 1, "STOPPED": 0})})
