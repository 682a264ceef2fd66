"""Read the models that R's flexsurv has saved, as data: nothing in them is run."""

from __future__ import annotations

import re
import warnings
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np

from microsim.errors import InputError, Place, listing, suggest
from microsim.scenario.fit_file import Covariate, Fit, imported
from microsim.tables.r_frames import RReader, parsed

_FAMILIES = {
    "exp": "exponential",
    "weibull": "weibull",
    "weibull.quiet": "weibull",
    "weibullPH": "weibull_ph",
    "gompertz": "gompertz",
    "lnorm": "lognormal",
    "llogis": "loglogistic",
    "gamma": "gamma",
    "gengamma": "gengamma",
    "survspline": "spline",
}
"""Our family for each of flexsurv's. Their parameters have the same order and scales."""
_OUR_NAMES = {("weibull_ph", "scale"): "rate", ("gengamma", "Q"): "q"}


def read_flexsurv(data: bytes, name: str, member: str | None) -> tuple[str, Fit]:
    """The model in R's serialised `data`, or the `member` of a list or workspace, with its name.

    The fit has no time unit, since R does not record one.
    """
    reader, models = _models(data, name)
    if not models:
        remedy = "Save a flexsurvreg or flexsurvspline. Give any other as a table of coefficients."
        raise InputError.at(Place(name), "the file holds no flexsurv model", remedy)
    chosen = [path for path in models if member in (None, path)] or [
        path
        for path in models
        if member in (path.split("$")[-1], re.sub(r".*\[\[|\]\]$", "", path))
    ]
    if not chosen:
        remedy = suggest(str(member), filter(None, models))
        raise InputError.at(Place(name), f"no flexsurv model is named '{member}'", remedy)
    if len(chosen) > 1:
        cause = f"the file holds {len(models)} models ({listing(models, 12)})"
        raise InputError.at(Place(name), cause, "Choose one with `sheet`.")
    return chosen[0], _Model(reader, models[chosen[0]], Place(name, item=chosen[0] or None)).fit()


@lru_cache(maxsize=4)  # Each hazard asks again, under each strategy and each variant of a model.
def _models(data: bytes, name: str) -> tuple[RReader, dict[str, Any]]:
    """Each flexsurv model in a file, by the way in which R reaches it."""
    try:
        with warnings.catch_warnings(action="ignore"):  # They are about parts that are not read.
            reader, root = parsed(data, None)
    except Exception as error:  # A damaged file fails in many ways inside rdata.
        cause = f"the file cannot be read as an R data file ({error or 'it is damaged'})"
        remedy = "Save the model alone with saveRDS, or write its coef() and vcov() as a table."
        raise InputError.at(Place(name), cause, remedy) from None
    return reader, {path: item for path, item, _ in reader.of_class("flexsurvreg", root, "", 0)}


@dataclass(frozen=True)
class _Model:
    """One `flexsurvreg` object, whose parts are read by the names that R gives them."""

    reader: RReader
    root: Any
    place: Place

    def fit(self) -> Fit:
        distribution = self.values("dlist", "name")
        family = _FAMILIES.get(next(iter(distribution), ""))
        if family is None or "flexsurvcure" in self.reader.attribute(self.root, "class"):
            cause = f"the distribution {listing(distribution)} is not read"
            remedy = "Fit another, or give the model's survival by time and `draw`."
            raise InputError.at(self.place, cause, remedy)
        names = self.reader.values(self.reader.attributes(self.part("res.t"))["dimnames"].value[0])
        values = np.array(self.values("res.t")[: len(names)], float)
        covariance = np.zeros((len(names), len(names)))
        free = np.array(self.values("optpars"), int) - 1
        if len(stored := np.array(self.values("cov"), float)) == len(free) ** 2:
            covariance[np.ix_(free, free)] = stored.reshape(len(free), len(free))
        if any(self.values("opt", "convergence")) or not np.isfinite(values).all():
            raise InputError.at(self.place, "this fit did not converge", "Fit it again in R.")
        (location,), parameters = self.values("dlist", "location"), self.values("dlist", "pars")
        covariates, order = [], list(range(len(parameters)))
        for parameter in sorted(parameters, key=lambda parameter: parameter != location):
            rows = [len(parameters) + int(number) - 1 for number in self.values("mx", parameter)]
            on = None if parameter == location else _OUR_NAMES.get((family, parameter), parameter)
            covariates += self._covariates([names[row] for row in rows], parameter, on)
            order += rows
        if sorted(order) != list(range(len(names))):
            cause = "its coefficients cannot be told apart"
            raise InputError.at(self.place, cause, "Fit it again with a newer flexsurv.")
        times = np.reshape(self.values("data", "Y") or [0] * 6, (6, -1))
        return imported(
            values[order],
            covariance[np.ix_(order, order)],
            family=family,
            covariates=covariates,
            late_entry=bool(times[2].any()),
            excess=self.part("call", "bhazard") is not None,
            log_likelihood=self.values("loglik")[0],
            n=round(self.values("N")[0]),
            events=round(self.values("events")[0]),
            source="flexsurv",
            **self._spline() if family == "spline" else {},
        )

    def _spline(self) -> dict[str, Any]:
        if {*self.values("aux", "timescale"), *self.values("aux", "spline")} - {"log", "rp"}:
            cause = "only a Royston-Parmar spline of log time is read"
            raise InputError.at(self.place, cause, "Fit it with the default timescale and spline.")
        return {"knots": self.values("knots"), "link": self.values("scale")[0]}

    def _covariates(self, columns: list[str], parameter: str, on: str | None) -> list[Covariate]:
        """The covariates behind these columns of one parameter's design, in their order."""
        columns = [
            column.removeprefix(f"{parameter}(").removesuffix(")") if on else column
            for column in columns
        ]
        terms: dict[str, str] = {}
        levels, found = self._levels(), list[Covariate]()
        while columns:
            design = {name: [name + level for level in own[1:]] for name, own in levels.items()}
            factor = next((n for n, own in design.items() if columns[: len(own)] == own), None)
            size = len(levels[factor]) - 1 if factor else 1
            if factor:
                name = re.sub(r"(?:as\.)?factor\((\w+)\)", r"\1", factor).strip("`")
                covariate = Covariate(name=name, levels=levels[factor], on=on)
            elif ":" in columns[0] and terms.keys() >= set(factors := columns[0].split(":")):
                covariate = Covariate(name=columns[0], product=[terms[x] for x in factors], on=on)
            else:
                name = columns[0].removesuffix("TRUE")
                covariate = Covariate(
                    name=name if self.part("data", "m", name) else columns[0], on=on
                )
            terms |= zip(columns, covariate.terms, strict=False)
            found, columns = [*found, covariate], columns[size:]
        return found

    def _levels(self) -> dict[str, list[str]]:
        """The levels of each factor. Raises `InputError` unless the first is the reference."""
        for _, design in self.parts("data", "mml"):
            contrasts = self.reader.attributes(design).get("contrasts")
            for factor, kind in self.reader.parts(contrasts) if contrasts else ():
                if self.reader.values(kind) != ["contr.treatment"]:
                    cause = f"the factor '{factor}' is ordered, or has contrasts of its own"
                    raise InputError.at(self.place, cause, "Fit it again with a plain factor.")
        stored = {
            name: self.reader.attribute(own, "levels") for name, own in self.parts("data", "m")
        }
        stored |= {name: self.reader.values(own) for name, own in self.parts("covdata", "xlev")}
        return {name: levels for name, levels in stored.items() if len(levels) > 1}

    def part(self, *path: str) -> Any:
        """What R calls `fit$a$b`, or None."""
        item = self.root
        for key in path:
            item = item and dict(self.reader.parts(item)).get(key)
        return item

    def parts(self, *path: str) -> list[tuple[str, Any]]:
        return self.reader.parts(item) if (item := self.part(*path)) else []

    def values(self, *path: str) -> list[Any]:
        return self.reader.values(item) if (item := self.part(*path)) else []
