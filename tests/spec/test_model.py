import dataclasses
import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import bayescorr as bc
from bayescorr.spec.model import bundled_models
from tests import panels


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"loading": "liner"}, "Did you mean 'linear'"),
        ({"noise": 1}, "noise=1 is not offered"),
        ({"priors": {"roh": bc.Prior("Beta", alpha=1, beta=1)}}, "no parameter 'roh'"),
        ({"priors": {"rho": 0.1}}, "must be a Prior"),
        ({"priors": {"rho": bc.Prior("LKJCorr")}}, "nothing else does"),
        ({"fixed": {"pd": 2}}, "Rates are fractions"),
        ({"fixed": {"rho": "high"}}, "must be a number"),
        ({"fixed": {"rho": 0.1, "loading": 0.3}}, "one parameter"),
        ({"censor_at": 20}, "as a fraction"),
    ],
)
def test_a_bad_specification_is_refused(settings, message):
    with pytest.raises(bc.ModelError, match=message):
        bc.Model(**settings)


@pytest.mark.parametrize(
    ("name", "arguments", "message"),
    [
        ("os.system", {}, "no prior"),
        ("Beta", {"alpha": 1}, "takes alpha and beta"),
        ("Normal", {"sigma": 0}, "positive"),
        ("Uniform", {"lower": 1, "upper": 0}, "below"),
    ],
)
def test_a_bad_prior_is_refused(name, arguments, message):
    with pytest.raises(bc.ModelError, match=message):
        bc.Prior(name, **arguments)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"fixed": {"phi": 0.5}}, "fixed phi would have no effect"),
        (
            {"priors": {"loading": bc.Prior("Beta", alpha=1, beta=1)}, "loading": "basel"},
            "no effect",
        ),
        ({"fixed": {"pd": {"Z": 0.1}}}, "its labels are grade: A, B and C"),
        ({"fixed": {"rho": {"A": 0.1}}}, "needs loading='free'"),
        ({"priors": {"threshold": bc.Prior("Normal", mu={"A": -3})}}, r"no mu for threshold\[B\]"),
        ({"priors": {"rho": bc.Prior("Uniform", lower=2, upper=3)}}, "no mass"),
        ({"by": "segment"}, "the panel has only"),
        ({"likelihood": "multinomial"}, "has no multinomial likelihood"),
        ({"covariates": ["oil"]}, "no covariate 'oil'"),
        ({"thresholds": "ordered", "fixed": {"pd": [0.1, 0.01, 0.2]}}, "rise down the scale"),
        ({"factors": "nested", "fixed": {"rho": 0.1, "rho_inter": 0.2}}, "at or above rho_inter"),
        ({"factors": "correlated", "fixed": {"factor_correlation": -0.9}}, "positive definite"),
        ({"factors": "correlated", "integration": "marginal"}, "cannot be integrated out"),
    ],
)
def test_a_model_that_does_not_suit_the_panel_is_refused(settings, message):
    with pytest.raises(bc.ModelError, match=message):
        bc.fit(panels.counts(), bc.Model(**settings))


def test_a_model_is_an_immutable_value():
    given = {"pd": pd.Series({"A": 0.01})}
    model = bc.Model(
        fixed=given, priors={"rho": bc.Prior("TruncatedNormal", sigma=np.float64(0.2), lower=0)}
    )
    given["rho"] = 0.5
    assert list(model.fixed) == ["pd"]
    with pytest.raises(dataclasses.FrozenInstanceError):
        model.loading = "free"
    with pytest.raises(TypeError):
        model.fixed["rho"] = 0.1
    copies = {
        pickle.loads(pickle.dumps(model)),
        bc.Model.from_dict(model.to_dict()),
        eval(repr(model), vars(bc) | {"Model": bc.Model, "Prior": bc.Prior}),
    }
    assert copies == {model}
    assert "&lt;b&gt;" in model.replace(description="<b>")._repr_html_()


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_toml_file_is_the_same_model(tmp_path, encoding):
    path = tmp_path / "mine.toml"
    path.write_text(
        'loading = "free"\r\n[priors]\nrho = { distribution = "Beta", alpha = 2, beta '
        '= 9 }\n[fixed]\npd = { "Aé" = 0.01 }\n',
        encoding,
        newline="",
    )
    assert bc.Model.load(path) == bc.Model(
        loading="free",
        priors={"rho": bc.Prior("Beta", alpha=2, beta=9)},
        fixed={"pd": {"Aé": 0.01}},
    )


def test_a_bad_file_is_named(tmp_path):
    for text, message in (
        ("lodaing = 'free'", "mine.toml.*Did you mean 'loading'"),
        ("loading = ", "mine.toml.*Invalid value"),
    ):
        (tmp_path / "mine.toml").write_text(text)
        with pytest.raises(bc.ModelError, match=message):
            bc.Model.load(tmp_path / "mine.toml")
    with pytest.raises(bc.ModelError, match="Did you mean 'kupiec'"):
        bc.Model.load("kupic")


def test_every_bundled_model_is_described_and_commented():
    assert {name.split("_")[0] for name in bundled_models()} >= {
        "gordy",
        "demey",
        "kalkbrener",
        "kupiec",
        "miu",
    }
    for name, path in bundled_models().items():
        assert bc.Model.load(name).description
        assert path.read_text().startswith("# ")


@given(st.floats(1e-6, 0.09), st.floats(1.05, 10), st.floats(0.5, 0.99))
def test_a_prior_has_the_experts_interval(lower, ratio, probability):
    laws = {
        "Beta": lambda alpha, beta: stats.beta(alpha, beta),
        "Gamma": lambda alpha, beta: stats.gamma(alpha, scale=1 / beta),
        "LogNormal": lambda mu, sigma: stats.lognorm(sigma, scale=np.exp(mu)),
        "Normal": lambda mu, sigma: stats.norm(mu, sigma),
    }
    for name, law in laws.items():
        prior = bc.Prior.from_interval(lower, ratio * lower, probability, name)
        assert law(**prior.arguments).interval(probability) == pytest.approx(
            (lower, ratio * lower), rel=1e-5
        )


def test_an_experts_interval_by_label_in_a_file_and_in_percent():
    each = bc.Prior.from_interval({"A": 0.0005, "B": 0.01}, {"B": 0.05, "A": 0.005})
    stated = {"distribution": "Beta", "lower": 0.0005, "upper": 0.005, "probability": 0.9}
    one = bc.Model.from_dict({"priors": {"pd": stated}}).priors["pd"]
    assert each.arguments["alpha"]["A"] == one.arguments["alpha"]
    with pytest.raises(bc.ModelError, match="fractions"):
        bc.Prior.from_interval(0.5, 5)
    with pytest.raises(bc.ModelError, match="same labels"):
        bc.Prior.from_interval({"A": 0.01}, 0.05)
