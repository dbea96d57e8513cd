"""The kinds of target in the benchmark of pairs: their config, their results and their truth."""

import numpy as np
import pandas as pd

# Above this a cell is of the class `high`, which is then about a sixth of the ground.
HIGH = 58


class PlainMean:
    """`values` are always the true ones of all cells, and `cells` those of some sites."""

    def sections(self, root, values, centres, has_domains):
        target = {"prediction": "guess", "variance": "doubt", "precision": {"se": 1.2}}
        return {"targets": {"z": target}}

    def results(self, values, cells, sites, is_later, rng):
        return {"z": values[cells]}

    def truth(self, values, within):
        return values[within].mean()

    def statistic(self, name):
        return name


class Sensor(PlainMean):
    """The sensor is biased, and reads a fifth higher in the later round."""

    def sections(self, root, values, centres, has_domains):
        sections = super().sections(root, values, centres, has_domains)
        sensor = {"analyte": "reading", "correlation": 0.9, "assay_cost": 10}
        sections["targets"]["z"] |= {"sensor": sensor, "precision": {"se": 0.8}}
        return sections

    def results(self, values, cells, sites, is_later, rng):
        readings = 9 + (0.8 + 0.16 * is_later) * rng.normal(values[cells], 3)
        return {"z": np.where(sites["assay"], values[cells], np.nan), "reading": readings}


class Ratio(PlainMean):
    """The values are yields, on cropped areas of 0 to 4."""

    def _cropped(self, values):
        return np.arange(len(values)) * 7 % 5

    def sections(self, root, values, centres, has_domains):
        cells = np.arange(0, len(centres), 13)
        parts = self.results(values, cells, None, False, None)
        centres.iloc[cells].assign(**parts).to_csv(root / "data/prior.csv")
        precision = {"overall": {"se": 1.2}} if has_domains else {"se": 1.2}
        target = {"ratio": ["harvest", "cropped"], "precision": precision}
        return {"targets": {"z": target}, "prior": "data/prior.csv"}

    def results(self, values, cells, sites, is_later, rng):
        cropped = self._cropped(values)
        return {"harvest": (values * cropped)[cells], "cropped": cropped[cells]}

    def truth(self, values, within):
        return np.average(values[within], weights=self._cropped(values)[within])


class Classes(PlainMean):
    """The map under test is that of the guess."""

    def sections(self, root, values, centres, has_domains):
        target = {
            "classes": {0: "low", 1: "high"},
            "map": "is_high",
            "accuracy": 0.6,
            "precision": {"classes": {"high": {"cv": 0.25}}},
        }
        return {"targets": {"z": target}, "strata": {}}

    def results(self, values, cells, sites, is_later, rng):
        return {"z": pd.Series(values[cells] > HIGH, sites.index).map({True: "high", False: "low"})}

    def truth(self, values, within):
        return np.mean(values[within] > HIGH)

    def statistic(self, name):
        return "share_of_high" if name == "mean" else f"{name}_in_share_of_high"


KINDS = {"sensors": Sensor(), "ratios": Ratio(), "classes": Classes()}
