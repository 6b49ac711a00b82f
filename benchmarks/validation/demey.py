"""Demey, Jouanin, Roget and Roncalli (2004): Tables A to D."""

from dataclasses import dataclass

import bayescorr as bc
from bayescorr.studies import MLE, Scenario, monte_carlo
from benchmarks.tables import show

# Mean, standard deviation and median, by table, likelihood, whether the PD is known, and parameter.
PAPER = {
    ("A", "asymptotic", True, "rho"): (23.7, 5.8, 23.1),
    ("A", "asymptotic", False, "rho"): (22.5, 7.2, 21.7),
    ("A", "binomial", True, "rho"): (25.2, 7.6, 24.7),
    ("A", "binomial", False, "rho"): (23.6, 8.5, 23.0),
    ("B", "asymptotic", True, "rho"): (16.6, 8.9, 15.0),
    ("B", "asymptotic", False, "rho"): (16.2, 9.8, 14.2),
    ("B", "binomial", True, "rho"): (26.2, 11.6, 25.9),
    ("B", "binomial", False, "rho"): (23.4, 12.2, 23.1),
    ("C", "asymptotic", False, "rho"): (16.9, 8.1, 15.5),
    ("C", "asymptotic", False, "threshold"): (-2.47, 0.12, -2.48),
    ("C", "binomial", False, "rho"): (22.3, 10.0, 21.3),
    ("C", "binomial", False, "threshold"): (-2.53, 0.17, -2.53),
    ("D", "asymptotic", True, "rho[1]"): (19.9, 4.8, 19.5),
    ("D", "asymptotic", True, "rho[2]"): (12.9, 3.1, 12.6),
    ("D", "asymptotic", True, "rho_inter"): (6.5, 3.1, 6.3),
    ("D", "binomial", True, "rho[1]"): (19.9, 6.4, 19.4),
    ("D", "binomial", True, "rho[2]"): (10.7, 4.3, 10.3),
    ("D", "binomial", True, "rho_inter"): (7.5, 3.7, 7.2),
}
# Table B does not come out at its stated 20 bp. This shows how near a larger PD comes.
PAPER |= {("B at 50 bp", *key[1:]): value for key, value in PAPER.items() if key[0] == "B"}
NESTED = {"pd": [0.02, 0.02], "rho": [0.2, 0.1], "rho_inter": 0.07}
SCENARIOS = {
    "A": Scenario(None, {"pd": 0.02, "rho": 0.25}, 20, 200),
    "B": Scenario(None, {"pd": 0.002, "rho": 0.25}, 20, 200),
    "B at 50 bp": Scenario(None, {"pd": 0.005, "rho": 0.25}, 20, 200),
    "C": Scenario(None, {"pd": [0.002, 0.01], "rho": 0.25}, 20, 100),
    "D": Scenario(bc.Model(factors="nested"), NESTED, 20, 200, segments=["1", "2"]),
}


@dataclass(frozen=True)
class GradesUnknown:
    """Maximum likelihood after adding the grades together."""

    model: bc.Model

    def __call__(self, panel, rng):
        merged = panel.to_frame().groupby("period")[["obligors", "defaults"]].sum()
        return MLE(self.model)(bc.read(merged), rng)


def estimator(table, likelihood, known):
    fixed = {"pd": {"B": 0.002, "B at 50 bp": 0.005}.get(table, 0.02)} if known else {}
    model = bc.Model(
        factors="nested" if table == "D" else "single", likelihood=likelihood, fixed=fixed
    )
    return GradesUnknown(model) if table == "C" else MLE(model)


def reproduce(options):
    rows = []
    for table, scenario in SCENARIOS.items():
        cells = {key: value for key, value in PAPER.items() if key[0] == table}
        estimators = {f"{key[1]} {key[2]}": estimator(*key[:3]) for key in cells}
        ours = monte_carlo({table: scenario}, estimators, **options(f"demey-{table}")).summary()
        for (_, likelihood, known, name), paper in cells.items():
            row = ours.loc[table, f"{likelihood} {known}", name]
            unit, digits = (1, 2) if name == "threshold" else (100, 1)
            here = ", ".join(
                f"{unit * row[column]:.{digits}f}" for column in ("mean", "sd", "median")
            )
            error = f"{unit * row['mean_se']:.{digits + 1}f}"
            labels = [table, likelihood, "known" if known else "estimated", name]
            rows.append([*labels, ", ".join(map(str, paper)), here, error, int(row["failed"])])
    header = [
        "Table",
        "Likelihood",
        "PD",
        "Parameter",
        "Paper",
        "Here",
        "s.e. of mean",
        "No estimate",
    ]
    show("Mean, standard deviation and median; correlations in percent", header, rows)
