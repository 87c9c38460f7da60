import pytest

from labgate.sdk import Template


@pytest.mark.timeout(20)
def test_a_line_that_lacks_many_spaces_is_quick_to_refuse():
    template = Template("a " * 60 + "={}")
    assert template.match("a" * 60 + "xxxx") is None and template.match("a" * 60 + "=1") == {"value": "1"}


def test_a_last_field_with_a_width_may_end_in_a_space():
    assert Template("N={name:4s}").read("N=Ab  ") == {"name": "Ab"}
    assert Template("N={:uint16}").read("N=\x01 ").number() == 0x120


@pytest.mark.parametrize(("line", "rest"), [("T=21.5,SP=37.0", "P=37.0"), ("T=21.5", ""), ("X=21.5,S=1", "X=21.5,S=1")])
def test_a_mismatch_after_a_named_field_is_shown_where_it_is(line, rest):
    assert line[Template("T={bath},S={goal}").mismatch(line).at :] == rest


def test_a_field_with_a_width_keeps_its_spaces_before_a_missing_one():
    assert Template("N={name:4s},{more?}").read("N=Ab  ") == {"name": "Ab"}
