"""The model files in this folder, and their estimates in the terms of the published ones."""

from pathlib import Path
from tempfile import TemporaryDirectory

import pandas as pd

from rtr_logit import MixedLogitResults
from rtr_logit.cli.model_file import ModelFile
from rtr_logit.source import Source, choice_data

from ..choice_models import published
from ..datasets import load
from ..own_likelihoods.with_densities import DRUG_LEVELS, DRUG_TRAITS, STATEMENTS

FOLDER = Path(__file__).parent
NAMES = sorted(path.stem for path in FOLDER.glob("*.toml"))
#: Its default fit takes minutes, so it runs only if it is asked for by name.
LONGEST = "swiss_route_inter_intra"
_REGRET = {"tt": "b_tt", "tc": "b_tc", "sd_tt": "`sd.b_tt`"}
#: For each published parameter whose name differs from ours, its expression in our parameters.
PUBLISHED_AS = {name: _REGRET for name in NAMES if "regret" in name} | {
    "drug_hybrid_ordered": {
        "lambda": "b_attitude",
        **{f"gamma_{name}": f"attitude.{column}" for name, column in DRUG_TRAITS.items()},
        **{f"tau_{s}_{k}": f"`cut.attitude_{s}.{k}`" for s in STATEMENTS for k in (1, 2, 3, 4)},
        **{
            f"b_{attribute}_{name}": f"`{attribute}[{level}]`"
            for attribute, levels in DRUG_LEVELS.items()
            for name, level in levels.items()
        },
    },
    "swiss_route_inter_intra": {
        "mu_log_b_tc": "log_cost - sd.log_cost",
        "sigma_log_b_tc_inter": "2 * sd.log_cost",
        "mu_log_v_tt": "log_v_tt",
        "sigma_log_v_tt_inter": "s_tt",
        "sigma_log_v_tt_inter_2": "s_tt_2",
        "sigma_log_v_tt_intra": "within.log_v_tt",
        "mu_log_v_hw": "log_v_hw",
        "sigma_log_v_hw_inter": "sd.log_v_hw",
        "sigma_log_v_hw_v_tt_inter": "s_hw_tt",
        "gamma_vtt_business": "gamma_business",
    },
}


class Case:
    """A model file with its data, which are read at once."""

    def __init__(self, name: str) -> None:
        self.name, self._file = name, ModelFile.read(FOLDER / f"{name}.toml")
        settings = self._file.data
        with TemporaryDirectory() as folder:
            path = Path(folder, settings["file"])
            self.raw_table = load(path.stem)
            self.raw_table.to_csv(path, index=False)
            self._table = Source({"file": path}, settings, self._file._columns_named()).table()

    def fit(self, **options: object) -> MixedLogitResults:
        """Return the fit, from the table."""
        file = self._file
        model = file._model_class.make(data=choice_data(self._table, file.data), **file.model)
        return model.fit(**file.fit | {"progress": False} | options)

    def distances(self, fit: MixedLogitResults) -> pd.Series:
        """Return each estimate less the published one, in the published standard errors."""
        source, renamed = published()[self.name], PUBLISHED_AS.get(self.name, {})
        ours = fit.delta_method({name: renamed.get(name, name) for name in source["params"]})
        errors = pd.Series(source["bse"]).combine_first(ours["se"])
        return (ours["estimate"] - pd.Series(source["params"])) / errors
