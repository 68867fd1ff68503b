"""The command line, from a data file to a report."""

import importlib
import io
import json
import subprocess
import sys
from contextlib import redirect_stderr, redirect_stdout
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
import rdata
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from rtr_logit import MixedLogit, load
from rtr_logit.cli.main import main
from rtr_logit.cli.model_file import KEYS

from ..reference import reference_file
from .survey_files import as_format
from .surveys import long, survey, widen

SURVEY = survey(40)
MODEL = """\
[data]
file = "survey.csv"
choice = "choice"
alt = "alt"
situation = "task"
person = "id"
derive = { "coût" = "price / 10" }
[model]
formula = "coût + time + C(alt)"
random = { time = "normal" }
[fit]
start = { sd.time = 0.5 }
"""


def run(*arguments):
    """Run the command in this process. Return its `status`, and its output as `out` and `err`."""
    with redirect_stdout(io.StringIO()) as out, redirect_stderr(io.StringIO()) as err:
        status = main([str(each) for each in arguments])
    return SimpleNamespace(status=status, out=out.getvalue(), err=err.getvalue())


def write_model(text=MODEL, encoding="utf-8"):
    Path("model.toml").write_bytes(text.encode(encoding))


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    SURVEY.to_csv("survey.csv", index=False)
    write_model()
    return tmp_path


def test_help_loads_no_numerical_library():
    command = [sys.executable, "-X", "importtime", "-m", "rtr_logit", "--help"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    assert "predict" in done.stdout
    assert not any(name in done.stderr for name in ("numpy", "scipy", "pandas", "numba"))


def test_demo():
    done = run("demo", "--save", "fit.json")
    assert (done.status, "sd.ttme" in done.out) == (0, True)
    assert load("fit.json").llf == pytest.approx(-178.657, abs=0.75)  # by quadrature


def test_fit_equals_the_python_interface():
    assert run("fit", "model.toml", "--save", "fit.json", "--table", "t.csv").status == 0
    data = long(SURVEY.assign(coût=SURVEY.price / 10))
    model = MixedLogit("coût + time + C(alt)", data, random={"time": "normal"})
    expected = model.fit(start={"sd.time": 0.5})
    assert load("fit.json").params.equals(expected.params)
    np.testing.assert_allclose(pd.read_csv("t.csv").estimate, expected.params)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_model_files_in_other_encodings(encoding):
    expected = run("fit", "model.toml").out
    write_model(MODEL.replace("\n", "\r\n"), encoding)
    assert run("fit", "model.toml").out == expected


def test_an_untidy_file_gives_the_same_fit():
    expected = run("fit", "model.toml").out
    untidy = SURVEY.assign(choice=SURVEY.choice.map({0: "no", 1: "Yes"})).rename(columns=str.upper)
    Path("other.csv").write_text(
        "Wave 2\n" + untidy.to_csv(sep=";", decimal=",", index=False), "utf-16"
    )
    assert run("fit", "model.toml", "--data", "other.csv").out == expected


@pytest.mark.parametrize("pattern", ["{attribute}.{alt}", "{attribute}_{alt}", "{alt}_{attribute}"])
def test_init_fit_and_predict_on_a_wide_workbook(pattern):
    wide = widen(SURVEY, pattern)
    wide.rename(columns=str.upper).to_excel("wide.xlsx", index=False)
    wide.drop(columns="mode").tail(3).to_csv("new.csv", index=False)
    assert run("init", "wide.xlsx", "--output", "wide.toml").status == 0
    assert run("fit", "wide.toml", "--save", "fit.json", "--report", "fit.html").status == 0
    expected = MixedLogit("price + time + comfort + C(alt)", long(SURVEY)).fit()
    assert load("fit.json").llf == pytest.approx(expected.llf)
    assert "PRICE" in Path("fit.html").read_text(encoding="utf-8")
    found = pd.read_csv(io.StringIO(run("predict", "fit.json", "new.csv").out))
    assert list(found.columns) == ["row", "ID", "air", "bus", "car", "train"]
    np.testing.assert_allclose(found.iloc[:, 2:].to_numpy().ravel(), expected.predict().tail(12))


def test_init_reads_a_long_file_and_never_overwrites():
    assert "exists already" in run("init", "survey.csv").err
    assert Path("model.toml").read_text(encoding="utf-8") == MODEL
    run("init", "survey.csv", "--output", "new.toml")
    text = Path("new.toml").read_text()
    for line in (
        'situation = "task"',
        'person = "id"',
        'formula = "price + time + comfort + C(alt)"',
    ):
        assert line in text


def test_init_leaves_codes_to_the_user():
    wide = widen(SURVEY)
    wide.assign(mode=pd.factorize(wide["mode"])[0]).to_csv("codes.csv", index=False)
    assert "replace each ?" in run("init", "codes.csv", "--output", "new.toml").err
    assert "alternatives in [data] still has" in run("fit", "new.toml").err


@pytest.mark.parametrize("conditional", [False, True])
def test_predict_derives_columns_again_and_keeps_every_row(conditional):
    write_model(MODEL.replace("[model]", 'filter = "coût > 0 and id > 10"\n[model]'))
    assert "keeps 720 of 960 rows" in run("fit", "model.toml", "--save", "fit.json").err
    shuffled = SURVEY.sample(frac=1, random_state=0)
    shuffled.to_csv("new.csv", index=False)
    run("predict", "fit.json", "new.csv", "--output", "p.xlsx", *["--conditional"] * conditional)
    expected = load("fit.json").predict(
        long(shuffled.assign(coût=shuffled.price / 10)), conditional=conditional
    )
    np.testing.assert_allclose(pd.read_excel("p.xlsx", engine="openpyxl").probability, expected)


def test_swissmetro_needs_no_preparation():
    write_model("""\
[data]
choice = "CHOICE"
alternatives = { train = 1, sm = 2, car = 3 }
available = "AV"
filter = "PURPOSE in (1, 3) and CHOICE != 0"
derive = { TRAIN_CO = "TRAIN_CO * (GA == 0)", SM_CO = "SM_CO * (GA == 0)" }
[model]
formula = "C(alt, base='sm') + I(TT / 100) + I(CO / 100)"
""")
    done = run("fit", "model.toml", "--data", reference_file("data/swissmetro_wide.csv"))
    assert "-5331.252" in done.out  # Biogeme's


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("situation", "situaton", 'unknown key "situaton" in [data]; did you mean "situation"'),
        ("[fit]", "[fitt]", 'did you mean "fit"'),
        ("[fit]\n", "", "start belongs in the section [fit]"),
        ('"normal"', '"gauss"', 'unknown distribution "gauss"'),
        ("+ time", "+ time + tmie", 'unknown column "tmie"'),
        ("survey.csv", "absent.csv", "absent.csv does not exist"),
        ('"survey.csv"', "“survey.csv”", "straight quotes"),
        ("price / 10", "__import__('os').getcwd()", "not allowed"),
        ("price / 10", "center(price)", "move it to the formula"),
        ("C(alt)", "C(alt) + region:log(age)", "nan in rows"),
    ],
)
def test_bad_input_is_one_line_and_status_two(old, new, message):
    write_model(MODEL.replace(old, new))
    done = run("fit", "model.toml")
    assert (done.status, done.out, len(done.err.splitlines())) == (2, "", 1)
    assert message in done.err


def test_errors_name_the_files_own_rows():
    SURVEY.assign(time=SURVEY.time.astype(object).mask(SURVEY.index == 5, "?")).to_csv(
        "survey.csv", index=False
    )
    assert 'column "time" has "?" in row 7' in run("fit", "model.toml").err


@pytest.mark.parametrize("target", ["absent/fit.json", ".", "survey.csv", "model.toml"])
def test_output_paths_are_checked_before_the_fit(target, monkeypatch):
    monkeypatch.setattr("rtr_logit.cli.model_file.ModelFile.run", None)
    assert run("fit", "model.toml", "--save", target).status == 2


@pytest.mark.parametrize(("change", "status"), [("maxiter = 1", 1), ("draws = -1", 2)])
def test_a_failed_run_leaves_earlier_outputs_whole(change, status):
    Path("fit.json").write_text("earlier")
    write_model(MODEL + change)
    assert run("fit", "model.toml", "--save", "fit.json").status == status
    assert Path("fit.json").read_text() == "earlier"


# Damaged files. Hypothesis draws positions in thousandths, so that they cover a file of any length.

FRAGMENTS = [
    b"",
    b",",
    b";",
    b'"',
    b"\n",
    b"\r",
    b"\0",
    b"\xff",
    b"-",
    b".",
    b"1e999",
    b"9" * 30,
    b"[",
    b"(",
    b"=",
    b"*",
    b"`",
    b"nan",
]
EDITS = st.lists(
    st.tuples(
        st.integers(0, 999), st.integers(0, 12), st.sampled_from(FRAGMENTS) | st.binary(max_size=3)
    ),
    min_size=1,
    max_size=3,
)
VALUES = st.sampled_from(
    [
        0,
        -1,
        2,
        1.5,
        1e308,
        True,
        "",
        "x",
        "time",
        "a\nb",
        [],
        [1],
        ["x"],
        [[1, 2]],
        {},
        {"time": 1},
        {"time": "x"},
        {"time": []},
        {"x": {"y": 1}},
    ]
)
OTHER_FORMATS = ["xlsx", "xls", "ods", "dta", "sav", "xpt", "rds", "rda", "csv.gz", "csv.zip"]
DAMAGE = settings(
    max_examples=120,
    derandomize=True,
    deadline=30_000,
    database=None,
    suppress_health_check=list(HealthCheck),
)


def damaged(content, edits):
    """Return bytes with each edit applied: at a position, some bytes replaced by a fragment."""
    for position, length, fragment in edits:
        start = position * len(content) // 1000
        content = content[:start] + fragment + content[start + length :]
    return content


def assert_clean_exit(done):
    """Assert a documented exit status, with an error message exactly when the input was bad."""
    assert done.status in (0, 1, 2)
    assert ("error: " in done.err) == (done.status == 2)


@pytest.fixture(scope="module")
def originals(tmp_path_factory):
    """A folder with a data file in each format, a model file and a saved fit, all undamaged."""
    folder, small = tmp_path_factory.mktemp("originals"), SURVEY.head(96)
    for ending in ("csv", "parquet", *OTHER_FORMATS):
        as_format(ending, small, folder / "survey")
    rdata.write_rds(
        folder / "survey.rds", small.astype({"alt": object, "region": object}), compression=None
    )
    (folder / "model.toml").write_text(MODEL, "utf-8")
    SURVEY.to_csv(folder / "all.csv", index=False)
    run("fit", folder / "model.toml", "--data", folder / "all.csv", "--save", folder / "fit.json")
    return folder


@pytest.mark.parametrize("ending", OTHER_FORMATS)
@settings(DAMAGE, max_examples=15)
@given(edits=EDITS, in_place=st.booleans())
def test_damaged_files_of_other_formats(originals, ending, edits, in_place):
    name = f"survey.{ending}"
    if in_place:  # which gets past the checks on a file's length
        edits = [(position, len(fragment), fragment) for position, _, fragment in edits]
    Path(name).write_bytes(damaged((originals / name).read_bytes(), edits))
    write_model(MODEL + "draws = 32\nmaxiter = 10")
    assert_clean_exit(run("fit", "model.toml", "--data", name))


@pytest.mark.parametrize(
    "ending",
    ["csv", "parquet", *(pytest.param(each, marks=pytest.mark.slow) for each in OTHER_FORMATS)],
)
@DAMAGE
@given(edits=EDITS)
def test_damaged_data_files(originals, ending, edits):
    name = f"survey.{ending}"
    Path(name).write_bytes(damaged((originals / name).read_bytes(), edits))
    write_model(MODEL + "draws = 32\nmaxiter = 10")
    Path("new.toml").unlink(missing_ok=True)
    assert_clean_exit(run("fit", "model.toml", "--data", name))
    assert_clean_exit(run("init", name, "--output", "new.toml"))


@DAMAGE
@given(edits=EDITS)
def test_damaged_model_files(edits):
    Path("model.toml").write_bytes(damaged(MODEL.encode(), edits))
    assert_clean_exit(run("fit", "model.toml"))


def as_toml(value):
    if isinstance(value, dict):
        return "{" + ", ".join(f"{key} = {as_toml(item)}" for key, item in value.items()) + "}"
    return json.dumps(value)


@settings(DAMAGE, max_examples=400)
@given(
    key=st.sampled_from([(section, key) for section in KEYS for key in KEYS[section]]), value=VALUES
)
def test_settings_of_the_wrong_kind(key, value):
    assert_clean_exit_with(MODEL, *key, value)


@settings(DAMAGE, max_examples=150)
@given(key=st.sampled_from(KEYS["model"]), value=VALUES)
def test_settings_of_the_wrong_kind_beside_a_utility(key, value):
    written = '[model]\nutility = "b * comfort"\nparameters = { b = 0 }\n'
    assert_clean_exit_with(MODEL.replace("[model]\n", written), "model", key, value)


def assert_clean_exit_with(model, section, name, value):
    lines = [line for line in model.splitlines() if not line.startswith(f"{name} =")]
    lines.insert(lines.index(f"[{section}]") + 1, f"{name} = {as_toml(value)}")
    write_model("\n".join(lines))
    assert_clean_exit(run("fit", "model.toml"))


def entries(node):
    """Yield each container in a JSON document with each key, but only a list's first two."""
    for key, child in node.items() if isinstance(node, dict) else list(enumerate(node))[:2]:
        yield node, key
        if isinstance(child, dict | list):
            yield from entries(child)


@settings(DAMAGE, max_examples=300)
@given(edits=EDITS, position=st.integers(0, 999), value=VALUES | st.none(), as_bytes=st.booleans())
def test_damaged_saved_fits(originals, edits, position, value, as_bytes):
    content = (originals / "fit.json").read_bytes()
    options = list(entries(document := json.loads(content)))
    node, key = options[position % len(options)]
    node[key] = value
    Path("fit.json").write_bytes(
        damaged(content, edits) if as_bytes else json.dumps(document).encode()
    )
    assert_clean_exit(run("predict", "fit.json", originals / "survey.csv"))


@settings(DAMAGE, max_examples=15)
@given(edits=EDITS)
def test_a_damaged_sas_file(edits):
    """It comes from the reference folder, since none of our dependencies writes this format."""
    edits = [(position, len(fragment), fragment) for position, _, fragment in edits]
    Path("a.sas7bdat").write_bytes(
        damaged(reference_file("files/iris.sas7bdat").read_bytes(), edits)
    )
    Path("new.toml").unlink(missing_ok=True)
    assert_clean_exit(run("init", "a.sas7bdat", "--output", "new.toml"))


@pytest.mark.parametrize("large", [("--save", "fit.json"), ("--report", "fit.html")])
def test_a_failed_write_replaces_no_earlier_output(folder, large):
    """The disk has room for the table, but not for the other output."""
    resource = pytest.importorskip("resource")
    write_model(MODEL.partition("random")[0])
    arguments = ["fit", "model.toml", "--table", "table.csv", *large]
    assert run(*arguments).status == 0  # libraries write their caches while there is room
    Path("table.csv").write_text("earlier")
    before = {path: path.read_bytes() for path in folder.iterdir()}
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (1000, limits[1]))
    try:
        result = run(*arguments)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert result.status == 2 and f"cannot write {large[1]}" in result.err
    assert {path: path.read_bytes() for path in folder.iterdir()} == before


def test_importing_the_main_module_runs_no_command():
    importlib.import_module("rtr_logit.__main__")
