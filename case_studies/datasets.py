"""The public data sets of the studies, fetched from their sources and checked.

docs/benchmarks.md says where they are kept, and credits those who made them.
"""

import os
import sys
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import pandas as pd

HOST, TIMEOUT = "https://raw.githubusercontent.com", 30
COMMITS = {
    "alvarogutyerrez/randregret": "2ebb466e256775b731eb4bb55e7ade6f16484b98",
    "arteagac/xlogit": "c3d6d44b4df679f8757b7076f3058fc3f840ab90",
    "cran/HSAUR3": "ef4b8f21ee87b91cfbbb76dee739cbec7da40407",
    "cran/apollo": "6720307b8b41a40d5f1d06cc91b97703f6a0cf09",
    "cran/glmmTMB": "d1ef48837e1f59bb2b7dfc1b6ae5053a572f9ff1",
    "cran/mlogit": "9299242ef2590eb7955a43d784636c371936459d",
    "cran/support.BWS": "39e4115fc003431b6bbda4c6da4d5e26049af098",
    "driftlesslabs/larch": "5a415e052c4393e015e8b9ec87fe86e0389dda6f",
    "edsandorf/evdce": "f4a745b2e4999dbb7cc55374ec66d15ed6e3e637",
    "jhelvy/logitr": "e375a1d39015a4d1a7a1ea28f0942c44a4613b10",
    "michelbierlaire/biogeme": "4a878d7e6312902af3abbfc8a530d6c77a7621fe",
}
#: The items of each question in the rice survey, as the repository mpfoley73/survey gives them.
RICE_DESIGN = (
    "variety price taste milling",
    "origin variety price washfree",
    "origin variety safety milling",
    "variety taste safety washfree",
    "origin price taste safety",
    "price safety washfree milling",
    "origin taste washfree milling",
)


class Unavailable(Exception):
    pass


@dataclass(frozen=True)
class Source:
    repository: str
    path: str
    sha256: str
    prepare: Callable[[pd.DataFrame], pd.DataFrame] = pd.DataFrame

    def fetch(self) -> Path:
        import pooch

        url = f"{HOST}/{self.repository}/{COMMITS[self.repository]}/{self.path}"
        cache = os.environ.get("RTR_DATA_CACHE") or pooch.os_cache("adaptive-rtr")
        name = f"{self.sha256[:12]}-{Path(self.path).name}"
        download = pooch.HTTPDownloader(timeout=TIMEOUT)
        try:
            return Path(pooch.retrieve(url, self.sha256, name, cache, downloader=download))
        except ValueError:
            raise Unavailable(
                f"{url} has not the checksum {self.sha256}, so it was not kept"
            ) from None
        except OSError as error:
            raise Unavailable(
                f"cannot fetch {url} ({type(error).__name__}); try again, or put that file at "
                f"{Path(cache, name)}"
            ) from error


def load(name: str) -> pd.DataFrame:
    if name not in SOURCES:
        raise Unavailable(f"there is no data set {name!r}; choose from {', '.join(SOURCES)}")
    folder = os.environ.get("RTR_REFERENCE_DIR")
    if folder and (own := Path(folder, "data", f"{name}.csv")).is_file():
        return pd.read_csv(own)
    table = SOURCES[name].prepare(_read(SOURCES[name].fetch()))
    return table.reset_index(drop=True).apply(_plain)


def _read(path: Path) -> pd.DataFrame:
    if path.suffix == ".dta":
        return pd.read_stata(path)
    if path.suffix not in (".rda", ".RData"):
        return pd.read_csv(path, sep="\t" if path.suffix == ".dat" else ",")
    import rdata

    with warnings.catch_warnings(action="ignore"):  # of R's classes, which do not matter here
        (table,) = rdata.read_rda(path).values()
    return table.rename(columns=str).reset_index(drop=True).apply(_plain)


def _plain(column: pd.Series) -> pd.Series:
    """As it would come from a CSV file: whole numbers, other numbers, or text."""
    try:
        numbers = column.astype(object).astype(float)
    except ValueError:
        return column.astype(str)
    return numbers if (numbers % 1 != 0).any() else numbers.astype(int)


def _swissmetro(wide: pd.DataFrame) -> pd.DataFrame:
    """The usual sample of commuters and business trips. Season tickets make rail free."""
    wide = wide.query("PURPOSE in (1, 3) and CHOICE != 0").reset_index(drop=True)
    parts = [
        pd.DataFrame(
            {
                "id": wide.ID,
                "situation": wide.index + 1,
                "alt": alt.lower(),
                "choice": code == wide.CHOICE,
                "available": wide[f"{alt}_AV"],
                "asc_train": alt == "TRAIN",
                "asc_car": alt == "CAR",
                "time": wide[f"{alt}_TT"] / 100,
                "cost": wide[f"{alt}_CO"] * ((wide.GA == 0) | (alt == "CAR")) / 100,
            }
        )
        for code, alt in enumerate(["TRAIN", "SM", "CAR"], start=1)
    ]
    return pd.concat(parts).sort_index(kind="stable")


def _optima(tours: pd.DataFrame) -> pd.DataFrame:
    """Workers' round trips with a known and possible choice."""
    return tours.query(
        "OccupStat in (1, 2) and Choice != -1 and not (Choice == 1 and CarAvail == 3) "
        "and NbCar != -1 and NbTrajects != 1 and TimePT != 0 and TimeCar != 0 and distance_km != 0"
    )


def _rice(answers: pd.DataFrame) -> pd.DataFrame:
    rows = [
        (person["id"], q, item, person[f"b{q}"] == place, person[f"w{q}"] == place)
        for _, person in answers.iterrows()
        for q, items in enumerate(RICE_DESIGN, start=1)
        for place, item in enumerate(items.split(), start=1)
    ]
    return pd.DataFrame(rows, columns=["id", "question", "item", "best", "worst"])


def _toenail(visits: pd.DataFrame) -> pd.DataFrame:
    severe, treated = visits.outcome == "moderate or severe", visits.treatment == "terbinafine"
    return visits.assign(patient=visits.patientID, severe=severe, terbinafine=treated)


def _game(table: pd.DataFrame) -> pd.DataFrame:
    return table.rename(columns={"chid": "id", "platform": "alt", "ch": "rank"})


_SWISSMETRO = (
    "michelbierlaire/biogeme",
    "src/biogeme/data/data/swissmetro.dat",
    "27432693cf052985d79a950b4b888be3efca798fc89b0d3ffefe40608ede00f2",
)
SOURCES = {
    "artificial": Source(
        "arteagac/xlogit",
        "examples/data/artificial_long.csv",
        "c770bac1eeb2c0ece3365d9bbe5ac5a5b361e6e7b5249fd968487b782aba4288",
    ),
    "atus_time_use": Source(
        "michelbierlaire/biogeme",
        "docs/source/examples/mdcev_no_outside_good/data.csv",
        "c93b48702ebd3246c93a9d0a252bd9c41f63f35848696ea19113d6292a58798c",
    ),
    "car100": Source(
        "arteagac/xlogit",
        "examples/data/car100_long.csv",
        "a9124ecf4eefbbf4d43bd757b820b821e278f07ad1ff512c1d8b5e086c09abcf",
    ),
    "cars_us": Source(
        "jhelvy/logitr",
        "data/cars_us.rda",
        "8f70332846f3f7b31d54ec52e464d448dc5a028dcfe11c924e4b6583bd292047",
    ),
    "drug_wide": Source(
        "cran/apollo",
        "data/apollo_drugChoiceData.RData",
        "b8d20cccca09a4affcf055ee483db42663e8f2563023bb7e2d51bbd03541c815",
    ),
    "electricity": Source(
        "jhelvy/logitr",
        "data/electricity.rda",
        "28380785aa1000b3385d576ad0bb80039ee2f80cfd5f2e3371be6b383da3a20b",
    ),
    "game_ranked": Source(
        "cran/mlogit",
        "data/Game2.rda",
        "201cb64462805a1d97931506d6630a2cd7673fe3517f331c65a1378fa6b6d70b",
        _game,
    ),
    "hc_wide": Source(
        "cran/mlogit",
        "data/HC.rda",
        "b324c4751217406cf564e2e318244c3ab1bb47741a51145e755e549006c7b36d",
    ),
    "mode_choice_wide": Source(
        "cran/apollo",
        "data/apollo_modeChoiceData.RData",
        "c1e5b0d163f92a28742ea09b0c276dca9b1c2579cd7146709448501ab38d2bb1",
    ),
    "route_regret_wide": Source(
        "alvarogutyerrez/randregret",
        "certification/bench/first/data/VoT.dta",
        "1c405584727c87a5bfcfee59867b115d3166f8e5d6c233c1d9f90a2468b6cd48",
    ),
    "mtc_work": Source(
        "driftlesslabs/larch",
        "src/larch/data_warehouse/MTCwork.csv.gz",
        "f773164b063f34e1725b738b99fd68e0cdf8941ada76d423d13432cbaae68b83",
        lambda trips: trips.assign(wkcbd=trips.wkccbd + trips.wknccbd),
    ),
    "optima_wide": Source(
        "michelbierlaire/biogeme",
        "src/biogeme/data/data/optima.dat",
        "78448c51d116020c33a13a85de690a6d2e8650418e26fc86a7ae32b2f631601c",
        _optima,
    ),
    "rice_best_worst": Source(
        "cran/support.BWS",
        "data/ricebws1.rda",
        "e81d9de987c563d8c8e05b234c251df61a34fabe2a20afcf6d597bef65800407",
        _rice,
    ),
    "salamanders": Source(
        "cran/glmmTMB",
        "data/Salamanders.rda",
        "cca69c7eb8488d7932217ccc623a815105eb3e522f4debcb1841342c31bfc389",
    ),
    "swiss_route_wide": Source(
        "cran/apollo",
        "data/apollo_swissRouteChoiceData.RData",
        "b9603416d97adc71d2e6f75e85b593e80acf764eba9eabd0a947a66df1fdd393",
    ),
    "swissmetro": Source(*_SWISSMETRO, _swissmetro),
    "swissmetro_wide": Source(*_SWISSMETRO),
    "time_use_wide": Source(
        "cran/apollo",
        "data/apollo_timeUseData.RData",
        "1f26e2c8a5aeb43f191776c7b34355dda2f58a9e115eb8cbb0da707ca7ce310d",
    ),
    "toenail": Source(
        "cran/HSAUR3",
        "data/toenail.rda",
        "a57dd802c8a42a870274c6972b0efc9cbc732e271df13cceee6015685a55d548",
        _toenail,
    ),
    "windmills_wide": Source(
        "edsandorf/evdce",
        "Data/data-windmills.csv",
        "5223d4ca6dd7dbd515fab732b96a887c78813dfe59bcfc80cdebcfdba8d2de3e",
        lambda table: table.dropna(subset="choice").drop(
            columns=table.filter(like="alt1_").columns
        ),
    ),
    "yogurt": Source(
        "jhelvy/logitr",
        "data/yogurt.rda",
        "095e9c3d77ee021164636799181f6336f6e0964de1fec27c0230873c20df7137",
    ),
}

if __name__ == "__main__":
    try:
        for name in sys.argv[1:] or [""]:
            load(name).to_csv(f"{name}.csv", index=False, mode="x")
    except (Unavailable, FileExistsError) as error:
        raise SystemExit(f"error: {error}") from None
