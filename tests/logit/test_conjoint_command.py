"""From a conjoint survey's exports, through `init`, to the report and the market's workbook."""

import tomllib
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest
from scipy.special import logsumexp, softmax

from rtr_logit import ChoiceData, InputError, MixedLogit, join_design, load
from rtr_logit.guessing.joins import guess_design

from .survey_files import run
from .test_outputs import Page

pytestmark = pytest.mark.usefixtures("in_new_folder")
PEOPLE, TASKS = 150, [f"CBC_Random{n}" for n in range(1, 7)] + ["CBC_Fixed1", "CBC_Fixed2"]
FORMULA = "C(Brand, coding='effects') + Price"
KEYS = {"person": "sys_RespNum", "situation": "Task", "alt": "Concept"}


def simulate():
    """Return a design, and the long table with every kind of answer. Tasks 7 and 8 are fixed."""
    rng = np.random.default_rng(0)
    keys = {"Version": range(6), "Task": range(1, 9), "Concept": range(1, 4)}
    design = pd.MultiIndex.from_product(keys.values(), names=keys).to_frame(index=False)
    design = design[(design.Version == 0) == (design.Task > 6)].reset_index(drop=True)
    design["Brand"] = rng.integers(1, 4, len(design))
    design["Price"] = rng.choice([1.5, 2.5, 3.5, 4.5], len(design))
    people = pd.DataFrame({"sys_RespNum": range(PEOPLE), "Version": np.arange(PEOPLE) % 5 + 1})
    shown = pd.concat([people, people.assign(Version=0)]).merge(design)
    shown = shown.sort_values(list(KEYS.values()), ignore_index=True)
    slope = np.where(shown.sys_RespNum % 2, 0.7, 1.8)
    utility = (np.array([0, 0, 0.8, -0.5])[shown.Brand] - slope * shown.Price).to_numpy()
    utility = utility.reshape(-1, 3)
    best = (utility + rng.gumbel(size=utility.shape)).argmax(axis=1)
    buys = logsumexp(utility, axis=1) + rng.logistic(size=len(best)) > -2.5
    shown["choice"] = np.eye(3, dtype=int)[best].ravel()
    shown["buys"], shown["chips"] = (
        1 * buys.repeat(3),
        rng.multinomial(10, softmax(utility, axis=1)).ravel(),
    )
    return design, people, shown


DESIGN, RESPONDENTS, SHOWN = simulate()
ROLES = {
    "choice": {"choice": "choice"},
    "dual": {"choice": "choice", "would_buy": "buys"},
    "chips": {"allocation": "chips"},
    "counts": {"counts": "chips"},
}


def answers(kind, names="lighthouse"):
    """Return a row for each respondent. In the paper-and-pencil file, only the order tells."""
    chosen = SHOWN[SHOWN.choice == 1]
    cells, endings = {
        "choice": (chosen.Concept, [""]),
        "dual": (np.c_[chosen.Concept, 2 - chosen.buys], ["", "_none"]),
        "chips": (SHOWN.chips, ["_1", "_2", "_3"]),
    }[kind]
    columns = [task + ending for task in TASKS for ending in endings]
    if names == "paper":
        columns = [f"Answer {n}" for n in range(len(columns))]
    found = RESPONDENTS.join(pd.DataFrame(np.reshape(cells, (PEOPLE, -1)), columns=columns))
    return found if names == "paper" else found.assign(age=found.sys_RespNum % 2)


def reference(kind, frame=SHOWN):
    return MixedLogit(FORMULA, ChoiceData.from_long(frame, **KEYS, **ROLES[kind])).fit()


def init_and_fit(*files, edit=lambda text: text):
    assert run("init", *files).status == 0
    Path("model.toml").write_text(edit(Path("model.toml").read_text()))
    done = run("fit", "model.toml", "--save", "fit.json", "--report", "fit.html")
    assert done.status == 0, done.messages
    return load("fit.json")


def from_exports(table, **options):
    table.to_csv("answers.csv", index=False)
    DESIGN.to_csv("design.csv", index=False)
    return init_and_fit("answers.csv", "--design", "design.csv", **options)


def assert_same(fit, expected):
    pd.testing.assert_series_equal(fit.params, expected.params, rtol=1e-6)
    pd.testing.assert_series_equal(fit.bse, expected.bse, rtol=1e-6)


@pytest.mark.parametrize("names", ["lighthouse", "paper"])
@pytest.mark.parametrize("kind", ["dual", "chips"])
def test_a_file_of_answers_goes_through_init(kind, names):
    assert_same(from_exports(answers(kind, names)), reference(kind))
    done = run("predict", "fit.json", "answers.csv", "--design", "design.csv")
    assert done.status == 0 and len(done.out.splitlines()) == 1 + len(SHOWN)


def test_other_questions_are_not_taken_for_second_answers():
    """With two concepts, the choices have the same codes as Sawtooth's yes and no."""
    rng, design = np.random.default_rng(0), DESIGN[(DESIGN.Concept < 3) & (DESIGN.Version > 0)]
    tasks = [f"Q{n}" for n in range(1, 7)]
    cells = pd.DataFrame(rng.integers(1, 3, (PEOPLE, 12)), columns=[*tasks, *"abcdef"])
    found = guess_design(RESPONDENTS.join(cells), design)
    assert found["tasks"] == tasks and "would_buy" not in found


def test_blank_points_are_zeros():
    table = answers("chips")
    table[table.columns[2:-1]] = table[table.columns[2:-1]].replace(0, np.nan)
    assert_same(from_exports(table), reference("chips"))


@pytest.mark.parametrize(
    ("kind", "columns"),
    [
        ("chips", {"Response": SHOWN.chips}),
        ("chips", {"Response": SHOWN.chips * 10.0}),
        ("counts", {"n": SHOWN.chips}),
        ("dual", {"Response": SHOWN.choice, "None": 2 - SHOWN.buys}),
        ("dual", {"choice": SHOWN.choice, "would_buy": SHOWN.buys * SHOWN.choice}),
    ],
)
def test_a_single_file_goes_through_init(kind, columns):
    SHOWN[[*KEYS.values(), "Brand", "Price"]].assign(**columns).to_csv("cbc.csv", index=False)
    assert_same(init_and_fit("cbc.csv"), reference(kind))


def test_lists_of_columns_must_match_the_design():
    options = KEYS | {"version": "Version", "choice": "chips"}
    with pytest.raises(InputError, match=r"task 1 lists 2 column\(s\), and has 3 concept"):
        join_design(
            answers("chips"), DESIGN, **options, tasks=[[f"{x}_1", f"{x}_2"] for x in TASKS]
        )
    with pytest.raises(InputError, match="would_buy_tasks names 1 column"):
        join_design(answers("dual"), DESIGN, **options, tasks=TASKS, would_buy_tasks=["age"])
    lists = [[f"{task}_{n}" for n in (1, 2, 3)] for task in TASKS]
    joined = join_design(answers("chips"), DESIGN[::-1], **options, tasks=lists)
    assert joined.sort_values(list(KEYS.values())).chips.tolist() == SHOWN.chips.tolist()


def with_classes(text):
    return text.replace("# classes", "classes").replace("# hold_out", "hold_out")


def test_the_report_scores_fixed_tasks_that_are_held_out():
    fit = from_exports(answers("dual"), edit=with_classes)
    earlier, later = (
        ChoiceData.from_long(SHOWN[rows], **KEYS, **ROLES["dual"])
        for rows in (SHOWN.Task <= 6, SHOWN.Task > 6)
    )
    assert fit.nobs == earlier.n_situations
    score, page = fit.score(later, past=earlier), Path("fit.html").read_text(encoding="utf-8")
    cells = [f"{score.hit_rate:.1%}", f"{score.rlh:.3f}", f"{score.llf:,.1f}"]
    assert "".join(f'<td class="">{each}</td>' for each in cells) in page
    assert "They were held out of the fit" in page
    assert "The importance of each attribute" in page and "The part-worth of each level" in page
    assert page.count("<th>class1.Brand[1]</th>") == 2  # the estimates, and the willingness to pay
    assert "<th>Brand[1]</th>" in page and "Elasticities" not in page
    Page(page)


def test_fixed_tasks_in_the_fit_are_scored_with_a_caution():
    assert_same(from_exports(answers("choice")), reference("choice"))
    assert "They were part of the fit" in Path("fit.html").read_text(encoding="utf-8")


def test_a_dummy_coded_base_level_prints_as_zero():
    fit = MixedLogit("C(Brand) + Price", ChoiceData.from_long(SHOWN, **KEYS, choice="choice")).fit()
    fit.report("fit.html")
    assert Path("fit.html").read_text().count('<th>Brand[1]</th><td class="">0</td>') == 2
    labels = [x.get_text() for axes in fit.plot_estimates().axes for x in axes.get_yticklabels()]
    assert labels == ["Brand[1]", "Brand[2]", "Brand[3]", "Price"]


PRODUCTS = pd.DataFrame(
    {"product": ["=ours", "rival"], "Brand": [2, 1], "Price": [3, 2.5], "cost": [1, None]}
)


def test_the_market_command():
    fit = from_exports(answers("dual"), edit=with_classes)
    PRODUCTS.assign(product=["ours", "rival"]).to_excel("products.xlsx", index=False)
    assert run("market", "fit.json", "products.xlsx").status == 0
    sheets = pd.read_excel("market.xlsx", sheet_name=None, engine="openpyxl", keep_default_na=False)
    assert list(sheets) == ["Shares", "Best prices", "Curves", "Products", "Notes"]
    market = fit.market(PRODUCTS.set_axis(["ours", "rival"]), conditional=False)
    np.testing.assert_allclose(sheets["Shares"].iloc[:, 1:], market.shares())
    np.testing.assert_allclose(sheets["Curves"].share, market.curve("ours", "Price").share)
    best = market.optimize("Price", costs={"ours": 1})
    np.testing.assert_allclose(sheets["Best prices"].price, best.price)
    assert "population's tastes" in sheets["Notes"].note[0]

    PRODUCTS.to_csv("products.csv", index=False)
    survey = "--data", "answers.csv", "--design", "design.csv"
    assert run("market", "fit.json", "products.csv", *survey, "--by", "age").status == 0
    book = openpyxl.load_workbook("market.xlsx")
    assert (book["Shares"]["A2"].value, book["Shares"]["A2"].data_type) == ("=ours", "s")
    assert book["Shares by segment"].max_row == 7 and len(book["Curves"]._charts) == 1


def test_faults_of_the_market_command():
    from_exports(answers("choice"))
    for products, message in (
        (PRODUCTS.assign(Brand=[2, 7]), '"7" in row "rival"'),
        (PRODUCTS.assign(cost=["x", 1]), 'column "cost" has "x" in row "=ours"'),
        (PRODUCTS.assign(product=["a", None]), "missing value in row 3"),
    ):
        products.to_csv("products.csv", index=False)
        done = run("market", "fit.json", "products.csv")
        assert done.status == 2 and message in done.messages and not Path("market.xlsx").exists()
    PRODUCTS.drop(columns="cost").to_csv("products.csv", index=False)
    done = run("market", "fit.json", "products.csv", "--price", "Prize")
    assert done.status == 2 and 'did you mean "Price"' in done.messages
    PRODUCTS.to_excel("market.xlsx")
    assert "is also an input" in run("market", "fit.json", "market.xlsx").messages


def test_a_column_derived_from_the_price_is_not_held_still_in_silence():
    def with_square(text):
        text = text.replace('# derive = { hours = "minutes / 60" }', 'derive = { sq = "Price**2" }')
        return text.replace('+ Price"', '+ Price + sq"')

    from_exports(answers("choice"), edit=with_square)
    assert "sq" in tomllib.loads(Path("model.toml").read_text())["model"]["formula"]
    PRODUCTS.to_csv("products.csv", index=False)
    assert 'which was derived from "Price"' in run("market", "fit.json", "products.csv").messages
