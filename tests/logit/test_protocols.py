"""Results, output and the command know a model only through `rtr_logit.protocols`."""

import ast
import io
import json
from importlib.util import resolve_name
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import optimize
from statsmodels.tools.numdiff import approx_fprime, approx_hess

import rtr_logit
from rtr_logit import InputError, MixedLogit, compare, load, lr_test
from rtr_logit.estimation.logit_model import LogitModel
from rtr_logit.estimation.logit_problem import LogitProblem
from rtr_logit.estimation.saved_models import READERS
from rtr_logit.protocols.model import Model
from rtr_logit.protocols.problem import EstimationProblem

from . import regret
from .surveys import choose, long, table
from .test_cli import run
from .test_outputs import Page

PACKAGE = Path(rtr_logit.__file__).parent
MODEL_FREE = [
    *(
        path
        for name in ("protocols", "results", "market", "output", "cli")
        for path in PACKAGE.glob(f"{name}/*.py")
    ),
    PACKAGE / "fitted.py",
    PACKAGE / "base_model.py",
]
#: These two take no model: one reads the data's clusters, and the other looks up a saved kind.
ALLOWED = {
    "rtr_logit.estimation.options.check_covariance",
    "rtr_logit.estimation.saved_models.read_model",
}


def members(protocol):
    return {name for name in vars(protocol) if not name.startswith("_")}


def violations(source, package):
    """Return what a module imports from a model's folders, or reads beyond the protocols."""
    folders = tuple(f"rtr_logit.{name}." for name in ("spec", "kernel", "estimation"))
    protocol_of = {"model": Model, "problem": EstimationProblem}
    found = []
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import | ast.ImportFrom):
            prefix = ""
            if isinstance(node, ast.ImportFrom):
                prefix = resolve_name("." * node.level + (node.module or ""), package) + "."
            names = {prefix + alias.name for alias in node.names} - ALLOWED
            found += [name for name in names if f"{name}.".startswith(folders)]
        elif isinstance(node, ast.Attribute):
            owner = ast.unparse(node.value).rpartition(".")[2].lstrip("_")
            # In the command, `model` is also a model file, its section, or a public class.
            is_checked = owner in protocol_of and not (owner == "model" and package.endswith("cli"))
            if "specification" in node.attr or (
                is_checked and node.attr not in members(protocol_of[owner]) | {"fit", "_problem"}
            ):
                found.append(ast.unparse(node))
    return found


@pytest.mark.parametrize("path", MODEL_FREE, ids=lambda path: f"{path.parent.name}/{path.name}")
def test_only_the_protocols_are_used(path):
    package = ".".join(path.parent.relative_to(PACKAGE.parent).parts)
    assert violations(path.read_text(encoding="utf-8"), package) == []


@pytest.mark.parametrize(
    "source",
    [
        "from ..spec.specification import Specification",
        "def lazy():\n    from .. import kernel",
        "import rtr_logit.estimation.problem",
        "fit._model.specification.names",
        "training.problem.design",
    ],
)
def test_a_violation_would_be_found(source):
    assert violations(source, "rtr_logit.results")


@pytest.mark.parametrize(
    ("protocol", "classes"),
    [
        (Model, [LogitModel, regret.RegretModel]),
        (EstimationProblem, [LogitProblem, regret.RegretProblem]),
    ],
)
def test_both_models_have_every_member(protocol, classes):
    for each in classes:
        assert members(protocol) <= {*dir(each), *each.__dataclass_fields__}


# A model that is no logit, against direct calculation

ATTRIBUTES, TRUTH = ["price", "time"], [-0.6, -0.4]


def regrets(frame, params):
    """Each row's regret, from a join of each situation with itself."""
    pairs = frame.reset_index().merge(frame, on=["id", "task"], suffixes=("", "_other"))
    pairs = pairs[pairs.alt != pairs.alt_other]
    terms = sum(
        np.log1p(np.exp(beta * (pairs[f"{name}_other"] - pairs[name])))
        for beta, name in zip(params, ATTRIBUTES, strict=True)
    )
    return terms.groupby(pairs["index"]).sum()


def probabilities(frame, params):
    odds = np.exp(-regrets(frame, params))
    return odds / odds.groupby([frame.id, frame.task]).transform("sum")


def shares(frame, params):
    return probabilities(frame, params).groupby(frame.alt).mean()


def loglike(params, frame=None):
    frame = FRAME if frame is None else frame
    return np.log(probabilities(frame, params)) @ frame.choice


FRAME = choose(table(150, 4), lambda frame, draw: -regrets(frame, TRUTH))
NEW = table(5, 2, seed=1).sample(frac=1, random_state=0)


@pytest.fixture(scope="module")
def model():
    return regret.RandomRegret(ATTRIBUTES, long(FRAME))


@pytest.fixture(scope="module")
def fit(model):
    return model.fit()


def test_estimates_and_summary(model, fit):
    best = optimize.minimize(lambda params: -loglike(params), TRUTH)
    covariance = np.linalg.inv(-approx_hess(best.x, loglike))
    assert fit.converged and fit.llf == pytest.approx(-best.fun)
    assert model.loglike(fit.params) == pytest.approx(fit.llf)
    assert fit.llnull == pytest.approx(600 * np.log(0.25))
    np.testing.assert_allclose(fit.params, best.x, atol=1e-5)
    np.testing.assert_allclose(fit.cov_params(), covariance, rtol=1e-3)
    text = str(fit.summary())
    for part in ("Random regret model", "regret.price", f"{-best.fun:.3f}", "regret having more"):
        assert part in text
    assert fit.summary().facts["Root likelihood"] == f"{np.exp(-best.fun / 600):.3f}"


def test_probabilities_and_shares(fit):
    data, params = long(NEW, choice=None), fit.params.to_numpy()
    np.testing.assert_allclose(fit.predict(data), probabilities(NEW, params)[NEW.index])
    jacobian = approx_fprime(params, lambda at: shares(NEW, at).to_numpy(), centered=True)
    errors = np.sqrt(np.diag(jacobian @ fit.cov_params().to_numpy() @ jacobian.T))
    found = fit.shares(data)
    np.testing.assert_allclose(found.share, shares(NEW, params))
    np.testing.assert_allclose(found.se, errors, rtol=1e-4)


def bus_price_elasticities(frame, params):
    up, down = (
        shares(frame.assign(price=frame.price * (1 + step * (frame.alt == "bus"))), params)
        for step in (1e-5, -1e-5)
    )
    return np.log(up / down) / 2e-5


def test_elasticities(fit):
    found = fit.elasticities("price", long(NEW, choice=None))
    np.testing.assert_allclose(found["bus"], bus_price_elasticities(NEW, fit.params), atol=1e-7)


def test_the_report(fit, tmp_path):
    fit.report(path := tmp_path / "report.html")
    page = Page(path.read_text(encoding="utf-8").replace("</t", " </t"))
    text = " ".join(page.text.split())
    likeliest = probabilities(FRAME, fit.params).groupby([FRAME.id, FRAME.task]).idxmax()
    for part in (
        "Regret in price, time",
        "We estimated a random regret model on 600 choices by 150 people",
        "People minimize their anticipated regret.",
        f"regret.price {fit.params['regret.price']:.4f}",
        f"{bus_price_elasticities(FRAME, fit.params)['bus']:.3f}",
        f"was chosen in {FRAME.choice[likeliest].mean():.1%}",
    ):
        assert part in text
    assert sum(tag == "img" for tag, _ in page.tags) == 2  # the estimates, and the calibration
    assert "Willingness to pay" not in text and "How tastes vary" not in text


def test_comparisons(fit):
    logit = MixedLogit("price + time", long(FRAME)).fit()
    both = compare({"regret": fit, "logit": logit})
    assert both.loc["Log-likelihood"].tolist() == [f"{fit.llf:.2f}", f"{logit.llf:.2f}"]
    assert both.loc["regret.time", "regret"].startswith(f"{fit.params['regret.time']:.4f} (")
    assert both.loc["regret.time", "logit"] == ""
    smaller = regret.RandomRegret(["price"], long(FRAME)).fit()
    assert lr_test(smaller, fit).statistic == pytest.approx(2 * (fit.llf - smaller.llf))


def test_saving_loading_and_the_command(fit, in_new_folder, monkeypatch):
    fit.save("fit.json")
    with pytest.raises(InputError, match='kind "random regret", which this release does not know'):
        load("fit.json")
    monkeypatch.setitem(READERS, regret.KIND, regret.read_regret)
    loaded, data = load("fit.json"), long(NEW, choice=None)
    assert str(loaded.summary()) == str(fit.summary())
    assert loaded.shares(data).equals(fit.shares(data))
    loaded.report("report.html")
    loaded.save("again.json")
    assert Path("again.json").read_bytes() == Path("fit.json").read_bytes()
    NEW.to_csv("new.csv", index=False)
    found = pd.read_csv(io.StringIO(run("predict", "fit.json", "new.csv").out))
    np.testing.assert_allclose(found.probability, probabilities(NEW, fit.params)[NEW.index])


def test_a_saved_logit_states_no_kind(in_new_folder):
    MixedLogit("price + time", long(FRAME)).fit().save("fit.json")
    assert "kind" not in json.loads(Path("fit.json").read_bytes())["model"]


def test_resampling_and_simulation(model, fit):
    np.testing.assert_allclose(fit.bootstrap(40).bse, fit.with_covariance("robust").bse, rtol=0.35)
    fold, held_out = model.cross_validate(2).loc[1], FRAME[FRAME.id % 2 == 1]
    assert fold.llf == pytest.approx(loglike(fold.params, held_out))
    likeliest = probabilities(held_out, fold.params).groupby([FRAME.id, FRAME.task]).idxmax()
    assert fold.hit_rate == pytest.approx(FRAME.choice[likeliest].mean())
    again = regret.RandomRegret(ATTRIBUTES, model.simulate(fit.params)).fit()
    assert ((again.params - fit.params).abs() < 3.5 * again.bse).all()


@pytest.mark.parametrize(
    "analysis", ["distributions", "correlations", "wtp", "part_worths", "importance", "plot_tastes"]
)
def test_a_model_without_tastes_says_so(fit, analysis):
    with pytest.raises(InputError, match=r"\(Random regret model\) does not define"):
        getattr(fit, analysis)()


def test_other_figures_that_the_model_lacks(model, fit):
    for refused, message in [
        (fit.class_shares, "no latent classes"),
        (model.compare_classes, "needs a model with classes"),
        (fit.conditional_tastes, "the same tastes"),
        (lambda: fit.welfare(long(FRAME), long(FRAME), "price"), "no value in money"),
    ]:
        with pytest.raises(InputError, match=message):
            refused()
