"""Kupiec (2009): Exhibits 7, 10, 22 and 23, on Moody's rates, which this package may not ship."""

import pandas as pd

import bayescorr as bc
from benchmarks.tables import show

GRADES = ["Aa", "A", "Baa", "Ba", "B", "Caa-C"]
EXHIBIT_7 = {  # by floor in basis points: PDs in basis points, then rho
    1: "6.7 8.3 17.0 67.3 192.6 524.1 0.198",
    10: "18.8 19.9 29.3 74.2 199.7 598.0 0.085",
    20: "28.4 28.7 37.4 80.3 209.1 640.0 0.055",
    50: "55.4 52.3 57.9 96.9 236.0 728.8 0.030",
}
EXHIBIT_10 = {
    (10, "mean"): "18.78 19.95 29.38 74.59 201.57 608.45 0.085",
    (10, "sd"): "1.67 2.00 3.78 11.06 32.85 140.87 0.011",
    (20, "mean"): "28.79 29.05 38.02 81.49 211.95 651.41 0.057",
    (20, "sd"): "1.66 1.95 3.65 10.08 30.66 138.39 0.009",
}
EXHIBIT_22 = "-0.065 -0.343 -0.634 -0.806 -1.126 -0.206 0.412 0.632 0.646 1.004 -0.745"
EXHIBIT_23 = {  # corrected/simple, in percent
    "Aa3": "0.287/0.316", "A1": "0.275/0.272", "A2": "0.254/0.221", "A3": "0.255/0.222",
    "Baa1": "0.307/0.318", "Baa2": "0.327/0.320", "Baa3": "0.380/0.447", "Ba1": "0.407/0.500",
    "Ba2": "0.529/0.600", "Ba3": "1.108/1.311", "B1": "1.098/1.489", "B2": "2.180/3.277",
    "B3": "4.421/5.915", "Caa1": "7.847/9.334", "Caa2": "15.620/17.435", "Caa3": "23.825/24.823",
}  # fmt: skip


def letter_panel(path):
    """Aa to Caa-C, with the blank cell of 1920 as zero, as he has it."""
    table = bc.read(path).to_frame().pivot(index="period", columns="grade", values="default_rate")
    return bc.read(pd.DataFrame(table[GRADES]), blank="zero", unit="fraction")


def _pairs(paper, pds, rho, digits):
    ours = [*(f"{1e4 * value:.{digits}f}" for value in pds), f"{rho:.3f}"]
    return [f"{theirs}; {own}" for theirs, own in zip(paper.split(), ours, strict=True)]


def reproduce(letters, notches):
    panel = letter_panel(letters)
    fits = {floor: bc.classical.kupiec(panel, floor / 1e4, seed=1) for floor in EXHIBIT_7}
    rows = [
        [floor, *_pairs(EXHIBIT_7[floor], fit.table["pd"], fit.rho, 1)]
        for floor, fit in fits.items()
    ]
    show("Exhibit 7, PDs in basis points: paper; here", ["Floor, bp", *GRADES, "rho"], rows)
    rows = []
    for (floor, statistic), paper in EXHIBIT_10.items():
        column = fits[floor].bootstrap()[statistic]
        rows.append([f"{floor}, {statistic}", *_pairs(paper, column.iloc[:6], column["rho"], 2)])
    show("Exhibit 10, 5,000 resamples: paper; here", ["Floor, bp", *GRADES, "rho"], rows)
    factor = fits[20].factor.loc[1998:]
    show(
        "Exhibit 22, the factor",
        ["", *factor.index],
        [["Paper", *EXHIBIT_22.split()], ["Here", *(f"{v:.3f}" for v in factor)]],
    )
    short = bc.read(notches).sel(period=slice(1998, 2008), grade=list(EXHIBIT_23))
    corrected = 100 * fits[20].correct(short)
    rows = [
        [g, paper, "{1:.3f}/{0:.3f}".format(*corrected.loc[g])] for g, paper in EXHIBIT_23.items()
    ]
    show("Exhibit 23, corrected/simple PD in percent", ["Grade", "Paper", "Here"], rows)

    rows = []
    for bound in (None, *(floor / 1e4 for floor in EXHIBIT_7)):
        rho = bc.fit(panel, bc.Model(censor_at=bound), seed=1).summary("rho").iloc[0]
        replaced = f"{fits[round(1e4 * bound)].rho:.3f}" if bound else ""
        label = f"{1e4 * bound:g}" if bound else "each grade's smallest positive rate"
        rows.append(
            [label, replaced, f"{rho['mean']:.3f} ({rho['lower']:.3f}, {rho['upper']:.3f})"]
        )
    show(
        "rho against the bound", ["Bound, bp", "Zeros replaced", "Zeros censored, posterior"], rows
    )
