from decimal import Decimal

import pytest

from labgate.sdk import Template


@pytest.mark.parametrize("form", ["{x:d}", "{x:4d}", "{x:d} {*}", "{x:d},{y?}"])
@pytest.mark.parametrize("text", ["21.5", "21.0", "1e-3"])
def test_d_takes_only_a_whole_number(form, text):
    assert Template(form).match(text) is None


@pytest.mark.parametrize(("text", "number"), [("021", 21), ("- 5", -5), ("+7", 7)])
def test_it_may_have_a_sign_and_padding(text, number):
    assert Template("{x:d}").read(text).number("x") == number


def test_a_point_can_part_two_of_them():
    assert Template("{major:d}.{minor:d}").read("2.14").numbers == {"major": 2, "minor": 14}


def test_a_reply_that_is_copied_from_its_command_still_takes_any_number():
    assert Template("S={:d}").read("S=21.5").number() == Decimal("21.5")


def test_s_takes_digits_and_keeps_them_as_text():
    fields = Template("{code:s}").read("007")
    assert (fields["code"], fields.numbers) == ("007", {})
