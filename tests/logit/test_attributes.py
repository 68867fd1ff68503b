"""Part-worths, importance, tastes that shift with people, and what the report says of the data."""

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

from rtr_logit import InputError, MixedLogit, load
from rtr_logit.output import report
from rtr_logit.spec.tastes.profiles import profiles_of

from .families import fit_of
from .surveys import long, quiet_fit, survey
from .test_outputs import Page

FRAME = survey(400, 4)
PEOPLE = FRAME.groupby("id").first()


def test_part_worths_do_not_depend_on_the_coding():
    fit = MixedLogit("price + C(alt) + comfort + time:age", long(FRAME)).fit()
    other = MixedLogit("price + C(alt, coding='effects') + comfort + time:age", long(FRAME)).fit()
    worths = fit.part_worths()
    pd.testing.assert_frame_equal(worths, other.part_worths(), rtol=1e-5)
    for level in ("air", "bus", "car", "train"):
        expected = other.table().loc[f"alt[{level}]", ["estimate", "se"]]
        np.testing.assert_allclose(
            worths.loc["alt", level][["estimate", "se"]], expected, rtol=1e-5
        )
    ranges = {
        "price": abs(fit.params.price) * np.ptp(FRAME.price),
        "alt": np.ptp([0, *fit.params.filter(like="alt[")]),
        "comfort": abs(fit.params.comfort),
    }
    assert dict(fit.importance().importance) == pytest.approx(
        {k: v / sum(ranges.values()) for k, v in ranges.items()}
    )


def test_importance_is_averaged_over_people(fit, frame):
    p, z = fit.params, stats.norm.ppf((np.arange(10_000) + 0.5) / 10_000)
    time = np.abs(p.time + p["sd.time"] * z) * np.ptp(frame.time)
    rest = abs(p.price) * np.ptp(frame.price) + abs(p.comfort)
    assert fit.importance().importance["time"] == pytest.approx(
        (time / (time + rest)).mean(), abs=1e-3
    )


def test_importance_is_the_same_in_wtp_space():
    preference = MixedLogit("price + time", long(FRAME))
    wtp_space = MixedLogit("time", long(FRAME), wtp="price")
    preference, wtp_space = preference.fit(), wtp_space.fit()
    pd.testing.assert_frame_equal(preference.importance(), wtp_space.importance(), rtol=1e-4)
    np.testing.assert_allclose(
        preference.part_worths().estimate / -preference.params.price,
        wtp_space.part_worths().estimate,
        rtol=1e-5,
    )


def test_part_worths_include_the_error_of_class_shares():
    fit = fit_of("ranked classes")

    def mean(p):
        second = special.expit(p["member2.const"])
        return (1 - second) * p["class1.time"] + second * p["class2.time"]

    moves = pd.DataFrame(1e-6 * np.eye(5), columns=fit.params.index)
    gradient = (mean(moves + fit.params) - mean(fit.params)).to_numpy() / 1e-6
    worth = fit.part_worths().loc["time"].iloc[0]
    assert worth.se / abs(worth.estimate) == pytest.approx(
        np.sqrt(gradient @ fit.cov_params() @ gradient) / abs(mean(fit.params)), rel=1e-3
    )
    assert list(fit.conditional_tastes()) == [
        "price",
        "time",
        "sd.price",
        "sd.time",
        "class1",
        "class2",
        "rlh",
    ]


@pytest.fixture(scope="module")
def shifted():
    held = {"sd.price": 0.4, "shift.price.age": 0.5, "shift.time.age": -0.4}
    shifts = {"price": "age", "time": "age + C(region)"}
    random = {"price": "negative_lognormal"}
    data = long(FRAME, weight="weight")
    return quiet_fit(
        MixedLogit("price + time", data, random=random, mean_shifts=shifts, fixed=held)
    )


@pytest.mark.parametrize("group", [None, {"region": "n"}, {"region": "s", "age": 3.0}])
def test_tastes_describe_the_sample_or_a_group(shifted, group):
    p, people = shifted.params, PEOPLE
    if group:
        people = people[people.region == group["region"]]
        people = people.assign(age=group.get("age", people.age))
    time = p.time - 0.4 * people.age + [p.get(f"shift.time.region[{r}]", 0) for r in people.region]
    index = p.price + 0.5 * people.age

    def mean(values):
        return np.average(values, weights=people.weight)

    table, wtp = shifted.distributions(group=group), shifted.wtp("price", group=group)
    assert table["mean"]["price"] == pytest.approx(-mean(np.exp(index + 0.08)), rel=2e-3)
    assert table["sd"]["time"] == pytest.approx(mean((time - mean(time)) ** 2) ** 0.5, abs=1e-6)
    assert mean(stats.norm.cdf(np.log(-table["q05"]["price"]), index, 0.4)) == pytest.approx(
        0.95, abs=3e-3
    )
    assert wtp.estimate["time"] == pytest.approx(mean(time * np.exp(0.08 - index)), rel=5e-3)
    population = (
        "the sample's people" if group is None else f"people with region = {group['region']}"
    )
    assert table.population.iloc[0].startswith(population) and wtp.population.iloc[0].startswith(
        population
    )


def test_groups_that_cannot_be_described(shifted, fit, tmp_path):
    shifted.save(tmp_path / "fit.json")
    for which, group, message in [
        (shifted, {"region": "x"}, 'unknown value "x"'),
        (shifted, {"regoin": "n"}, 'did you mean "region"'),
        (shifted, {"alt": "bus"}, "varies within person"),
        (load(tmp_path / "fit.json"), {"region": "n"}, 'give group just "age", "region"'),
        (fit, {"region": "n"}, "without mean_shifts"),
    ]:
        with pytest.raises(InputError, match=message):
            which.distributions(group=group)


def test_profiles_keep_means_and_covariances():
    rng = np.random.default_rng(0)
    traits = np.c_[rng.lognormal(size=(5000, 4)) * [1, 10, 1e4, 1], np.ones(5000)]
    weights = rng.random(5000)
    profiles, (shares,) = profiles_of(traits, weights[:, None])
    assert len(profiles) == 128
    np.testing.assert_allclose(shares @ profiles, np.average(traits, 0, weights))
    own, wanted = (
        np.cov(x.T[:4], aweights=w, ddof=0) for x, w in [(profiles, shares), (traits, weights)]
    )
    np.testing.assert_allclose(own, wanted, rtol=1e-6)


@pytest.mark.parametrize("rows", [100_000, 2000])
def test_the_report_describes_the_data(rows, monkeypatch):
    monkeypatch.setattr(report, "MAX_FORECAST_ROWS", rows)
    frame = FRAME.assign(choice=FRAME.choice.mask(FRAME.id <= 7, (FRAME.alt == "bus") * 1))
    frame["open"] = (frame.alt != "air") | (frame.choice == 1) | (frame.task > 1)
    fit = MixedLogit("price + time + C(alt)", long(frame[::-1], available="open")).fit()
    text = " ".join(Page(report.render_report(fit).decode().replace("</t", " </t")).text.split())
    chosen = frame[frame.choice == 1]
    alike = chosen.groupby("id").alt.nunique().eq(1).sum()
    offered, air = (frame.open & (frame.alt == "air")).sum(), (chosen.alt == "air").sum()
    assert f"{alike} of the 400 with 3 or more choices" in text
    assert f"air {offered:,} {air} {air / offered:.1%}" in text
    assert f"{(~frame.open).sum()} unavailable" in text
    assert "The fit converged. The likelihood is exact" in text and "seed = 0" in text
    assert "in the units of price" in text and ("evenly spaced people" in text) == (rows == 2000)
    if rows > 2000:  # with constants, a multinomial logit predicts the shares exactly
        assert f"air {air / 1600:.1%} {air / 1600:.1%}" in text


def test_the_report_of_an_unconverged_fit_says_so_and_derives_nothing():
    fit = quiet_fit(MixedLogit("price + time", long(FRAME), random={"time": "normal"}), maxiter=1)
    text = " ".join(Page(report.render_report(fit).decode()).text.split())
    assert "This fit did not converge" in text and "maxiter = 1" in text
    assert "Willingness to pay" not in text
