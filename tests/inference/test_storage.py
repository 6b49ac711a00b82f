import h5netcdf
import pandas as pd
import pytest
import xarray as xr

import bayescorr as bc
from tests import oracles, panels


@pytest.fixture(scope="module")
def awkward():
    frame = panels.counts(6).to_frame().drop(index=4).replace({"A": "NA", "B": "Bé/1", "C": "007"})
    panel = bc.read(frame.assign(period=[f"{year}Q1" for year in frame["period"]]))
    model = bc.Model(
        covariates=["gdp"],
        fixed={"pd": {"007": 0.1}},
        priors={"rho": bc.Prior("TruncatedNormal", sigma=0.2, lower=0)},
    )
    return bc.fit(panel, model, seed=2**70)


def test_a_saved_fit_comes_back_whole(awkward, tmp_path):
    awkward.save(tmp_path / "fit.nc")
    bc.load(tmp_path / "fit.nc").save(tmp_path / "fit.nc")
    loaded = bc.load(tmp_path / "fit.nc")
    xr.testing.assert_identical(loaded.idata, awkward.idata)
    for name in ("panel", "model", "seed", "versions", "sampler", "priors"):
        assert getattr(loaded, name) == getattr(awkward, name)
    assert (repr(loaded), repr(loaded.panel)) == (repr(awkward), repr(awkward.panel))
    assert [path.name for path in tmp_path.iterdir()] == ["fit.nc"]


def test_an_interrupted_save_leaves_the_old_file(awkward, tmp_path, monkeypatch):
    path = tmp_path / "fit.nc"
    awkward.save(path)
    before = path.read_bytes()

    def interrupted(tree, scratch, **options):
        scratch.write_bytes(b"half")
        raise KeyboardInterrupt

    monkeypatch.setattr(xr.DataTree, "to_netcdf", interrupted)
    with pytest.raises(KeyboardInterrupt):
        awkward.save(path)
    assert (path.read_bytes(), list(tmp_path.iterdir())) == (before, [path])


def test_other_files_are_refused(awkward, tmp_path):
    path = tmp_path / "fit.nc"
    awkward.save(path)
    whole = path.read_bytes()
    with h5netcdf.File(path, "a") as file:
        file.attrs["format_version"] = 99
    with pytest.raises(bc.DataError, match="Upgrade bayescorr"):
        bc.load(path)
    for raw in (b"year,grade\n", whole[: len(whole) // 2]):
        path.write_bytes(raw)
        with pytest.raises(bc.DataError, match="not a saved fit, or is damaged"):
            bc.load(path)
    xr.Dataset({"x": 1}).to_netcdf(tmp_path / "other.nc", engine="h5netcdf")
    with pytest.raises(bc.DataError, match="not a fit saved by bayescorr"):
        bc.load(tmp_path / "other.nc")


@pytest.mark.parametrize("generation", ["pymc5", "pymc6"])
def test_released_files_open_under_either_generation(generation):
    """The files are never rewritten: a new format version adds a pair."""
    fit = bc.load(oracles.FILES / f"format_1_{generation}.nc")
    assert fit.versions["pymc"].startswith(generation[-1])
    assert (fit.panel.grades, fit.panel.periods[0], fit.model.dynamics) == (
        ("BB", "B"),
        2000,
        "ar1",
    )
    expected = pd.read_csv(oracles.FILES / f"format_1_{generation}.csv", index_col=0)
    pd.testing.assert_frame_equal(fit.summary()[list(expected)], expected)
    assert bc.risk.forecast(fit, 1).table["pd"].between(0, 1).all()
