"""An attribute with value labels has one set of levels and one scale, in all its columns."""

import numpy as np
import pandas as pd
import pyreadstat
import pytest

from adaptive_rtr.graph.syntax import parse
from rtr_logit import ChoiceData, InputError, MixedLogit, join_design, read_table
from rtr_logit.data.table import Table
from rtr_logit.spec.expressions import Evaluator

from .survey_files import run
from .surveys import quiet_fit

pytestmark = pytest.mark.usefixtures("in_new_folder")

EUROS = np.array([0, 10, 20, 40])
WORDS = {1: "low", 2: "mid", 3: "high"}
NUMBERS = {1: "10", 2: "20", 3: "40"}


def simulate():
    """Return codes 1 to 3 for the price. The second alternative is sometimes free, or code 0."""
    rng = np.random.default_rng(0)
    codes = rng.integers(1, 4, (400, 2))
    codes[::5, 1] = 0
    chosen = (-0.08 * EUROS[codes] + rng.gumbel(size=codes.shape)).argmax(axis=1) + 1
    return pd.DataFrame({"chosen": chosen, "price_1": codes[:, 0], "price_2": codes[:, 1]})


CODED = simulate()
IN_EUROS = CODED.assign(price_1=EUROS[CODED.price_1], price_2=EUROS[CODED.price_2])


def labelled(frame, first, second, ending="dta"):
    """Return the table as it is read from a file with these labels for the two prices."""
    labels = {name: each for name, each in (("price_1", first), ("price_2", second)) if each}
    getattr(pyreadstat, f"write_{ending}")(frame, f"a.{ending}", variable_value_labels=labels)
    return read_table(f"a.{ending}")


def estimates(frame, formula):
    data = ChoiceData.from_wide(frame, choice="chosen", alternatives=[1, 2], sep="_")
    return quiet_fit(MixedLogit(formula, data)).params


def assert_same(formula, frame, reference):
    expected = estimates(reference, formula).to_numpy()
    np.testing.assert_allclose(estimates(frame, formula), expected, rtol=1e-6)


@pytest.mark.parametrize("formula", ["C(price)", "I(price)"])
@pytest.mark.parametrize(
    "labels", [WORDS, NUMBERS, NUMBERS | {0: "0"}, NUMBERS | {0: "free"}, WORDS | {0: "low"}]
)
def test_shared_labels_give_the_fit_of_the_codes(labels, formula):
    assert_same(formula, labelled(CODED, labels, labels), CODED)


def test_labels_on_one_column_serve_for_the_other():
    table = labelled(CODED, WORDS | {0: "free"}, None, "sav")
    assert list(estimates(table, "price").index) == ["price[low]", "price[mid]", "price[high]"]
    assert_same("C(price)", table, CODED)


def test_two_codes_with_one_label_stay_apart_in_different_columns():
    frame = CODED.assign(price_1=CODED.price_1.replace(3, 2), price_2=CODED.price_2.replace(2, 3))
    labels = {0: "free", 1: "low", 2: "other", 3: "other"}
    assert_same("C(price)", labelled(frame, labels, labels), frame)


def test_an_indicator_that_is_always_yes_in_one_column():
    frame = CODED.assign(price_1=1, price_2=1 * (CODED.price_2 > 1))
    assert_same("price", labelled(frame, *[{0: "no", 1: "yes"}] * 2), frame)


@pytest.mark.parametrize("encoded", [["price_1", "price_2"], ["price_1"]])
def test_columns_that_were_encoded_one_by_one_are_stacked_by_label(encoded, capsys):
    """pandas, like Stata's encode, numbers each column's own values."""
    frame = IN_EUROS.assign(
        **{name: IN_EUROS[name].astype(str).astype("category") for name in encoded}
    )
    frame.to_stata("a.dta", write_index=False)
    for formula in ("I(price)", "C(price)"):
        assert_same(formula, read_table("a.dta"), IN_EUROS)
    assert "stacked by their value labels" in capsys.readouterr().err


def test_a_code_without_a_label_is_no_number_among_labels():
    table = labelled(CODED, NUMBERS, {1: "20", 2: "40", 3: "80"})
    with pytest.raises(InputError, match='"price_2" has "code 0" in row 1'):
        estimates(table, "I(price)")


def test_labels_that_are_numbers_get_a_note_and_can_be_used(capsys):
    table = labelled(CODED, *[NUMBERS | {0: "0"}] * 2)
    assert "arithmetic and I() use the codes" in capsys.readouterr().err
    assert_same("price", table.astype({"price_1": float, "price_2": float}), IN_EUROS)


def test_a_return_to_codes_gets_a_note(capsys):
    assert_same("price", labelled(CODED, WORDS, WORDS), CODED)
    assert '"price_1", "price_2" are stacked by their codes' in capsys.readouterr().err


def test_answers_that_were_encoded_one_by_one_get_a_note(capsys):
    answers = pd.DataFrame({"id": [1, 2], "q1": ["A", "B"], "q2": ["B", "C"]})
    answers.astype({"q1": "category", "q2": "category"}).to_stata("a.dta", write_index=False)
    design = pd.DataFrame({"task": [1, 2], "price_0": 1, "price_1": 2})
    join_design(read_table("a.dta"), design, person="id", situation="task", tasks=["q1", "q2"])
    assert '"B" has the code 1 in column "q1" and 0 in "q2"' in capsys.readouterr().err


def test_init_does_not_take_codes_for_the_numbers_in_their_labels():
    labelled(CODED, *[NUMBERS | {0: "0"}] * 2)
    assert run("init", "a.dta").status == 0
    assert "price[40]" in run("fit", "model.toml").out


@pytest.mark.parametrize(
    ("formula", "warns"),
    [("I(price)", True), ("I(price > 2)", True), ("C(price)", False), ("I(price == '20')", False)],
)
def test_a_fit_warns_if_it_uses_codes_whose_labels_are_other_numbers(formula, warns):
    labels = {0: "0"} | NUMBERS
    table = labelled(CODED, labels, labels)
    data = ChoiceData.from_wide(table, choice="chosen", alternatives=[1, 2], sep="_")
    said = quiet_fit(MixedLogit(formula, data)).warnings
    assert any('not as its value label "10"' in each for each in said) == warns


def test_labels_that_were_made_numbers_get_no_warning():
    table = labelled(CODED, *[NUMBERS | {0: "0"}] * 2).astype({"price_1": float, "price_2": float})
    data = ChoiceData.from_wide(table, choice="chosen", alternatives=[1, 2], sep="_")
    assert not MixedLogit("price", data).fit().warnings


@pytest.mark.parametrize("test", ["price_1 == price_2", "price_2 == price_1"])
@pytest.mark.parametrize(
    ("first", "second", "codes"),
    [
        (WORDS, None, [0, 1, 2, 3]),
        (WORDS, WORDS, [0, 1, 2, 3]),  # the code 0 has no label, so the second holds codes
        (NUMBERS, NUMBERS, [0, 1, 2, 3]),
        ({1: "2", 2: "3", 3: "1"}, None, [0, 1, 2, 3]),
        (WORDS, {3: "low", 2: "mid", 1: "high"}, [0, 3, 2, 1]),
        (WORDS, {3: "low", 2: "mid", 1: "high", 0: "free"}, [0, 3, 2, 1]),
    ],
)
def test_two_columns_compare_whether_they_hold_labels_or_codes(test, first, second, codes):
    blank = CODED.index == 1
    frame = CODED.assign(price_2=np.where(blank, np.nan, np.array(codes)[CODED.price_2]))
    found = Evaluator(Table(labelled(frame, first, second, "sav")), "").numbers(parse(test))
    np.testing.assert_array_equal(found, np.where(blank, np.nan, CODED.price_1 == CODED.price_2))
