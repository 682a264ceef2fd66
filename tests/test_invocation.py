"""Arguments that commands and functions share."""

from microsim.invocation import listed


def test_texts_are_split_at_commas_and_names_in_a_list_are_kept_whole():
    assert listed("age, sex,", "stage") == ["age", "sex", "stage"]
    assert listed(["age, years", " sex"]) == ["age, years", "sex"]
    assert listed() == listed("") == []
