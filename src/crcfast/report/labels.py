"""What a table calls its rows and variables."""

import re
from collections.abc import Mapping
from typing import NamedTuple

# A row's name is a stem, and in brackets the variables that it is about, if any: mean[price].
READABLE = {
    "mean": "Mean slope",
    "variance": "Variance of slopes",
    "sd": "Standard deviation of slopes",
    "median": "50th percentile (median)",
    "share_negative": "Share of negative slopes",
    **{f"q{percent}": f"{percent}th percentile" for percent in (10, 25, 75, 90)},
    "moment_mean": "Mean slope, by moments",
    "moment_variance": "Variance, by moments",
    "imputed_mean": "Mean effect, from untreated rows",
    "correlation": "Correlation of slopes",
    "covariance": "Covariance of slopes",
    "coefficient": "Coefficient",
    "projection": "Regression of slopes",
    "fixed_effects": "Fixed effects",
    "mean_group": "Mean group",
    "trimmed_mean": "Trimmed mean group",
    "imputation": "Imputation estimate",
    "forecast_slope": "Calibration slope",
    "gain": "Out-of-sample R²",
    "absorbed": "Absorbed effects",
    "clustered_by": "Clustered by",
    "n_rows": "Observations",
    "n_units": "Units",
    "n_clusters": "Clusters",
    "equal_slopes_p": "Equal slopes, p-value",
    "stable_slopes_p": "Stable slopes, p-value",
    "fixed_effects_p": "Fixed effects equal the mean, p-value",
}


def split_name(name: str) -> tuple[str, list[str]]:
    """A row's stem and its variables. A comma inside a variable, as in poly(x, 2), does not end it."""
    stem, bracket, inside = name.removesuffix("]").partition("[")
    variables: list[str] = []
    for piece in inside.split(", ") if bracket else ():
        if variables and variables[-1].count("(") > variables[-1].count(")"):
            variables[-1] += f", {piece}"
        else:
            variables.append(piece)
    return stem, variables


class Labels(NamedTuple):
    given: Mapping[str, str]  # for whole rows, their stems, or variables
    is_readable: bool  # whether the rest get words in place of their names

    def of_variable(self, name: str) -> str:
        """It may be a dummy, such as sector=public, or an interaction of factors."""
        if name in self.given:
            return self.given[name]
        variable, equals, category = name.partition("=")
        parts = [self.given.get(part, part) for part in variable.split("^")]
        is_power = parts[-1].strip(") ").isdecimal()
        times = " × " if self.is_readable and not is_power else "^"
        return times.join(parts) + (" = " if self.is_readable and equals else equals) + category

    def of_row(self, name: str) -> str:
        stem, variables = split_name(name)
        if name in self.given:
            return self.given[name]
        label = self.given.get(stem, READABLE.get(stem, stem) if self.is_readable else stem)
        names = list(map(self.of_variable, variables))
        if not names:
            return label
        if not self.is_readable:
            return f"{label}[{', '.join(names)}]"
        if stem == "projection" and stem not in self.given and variables[-1] != "intercept":
            return f"{label} on {names[-1]}" + "".join(f": {slope}" for slope in names[:-1])
        return f"{label}: {', '.join(names)}"

    def in_text(self, text: str) -> str:
        """With the labels in place of the variables, and of those rows whose names are no plain words."""
        rows = [name for name in READABLE if "_" in name and (self.is_readable or name in self.given)]
        variables = [name for name in self.given if split_name(name)[0] not in READABLE]
        names = "|".join(map(re.escape, sorted([*rows, *variables], key=len, reverse=True)))
        return re.sub(rf"(?<![\w-])({names})(?![\w-])", lambda found: self.of_row(found[0]), text) if names else text
