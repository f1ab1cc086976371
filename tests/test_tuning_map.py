import pickle
import sys

import matplotlib.pyplot as plt
import numpy as np
import pytest

import cplit
from cplit import ChangePointLasso

pytestmark = pytest.mark.slow


@pytest.mark.parametrize("search", ["dp", "bs"])
@pytest.mark.parametrize("seed", range(4))
def test_the_map_equals_direct_fits(search, seed):
    X, y = cplit.paper_model(3, 12, "toeplitz").sample(60, seed)
    X, y = X * np.arange(1, 13) + 3, y + 5
    options = {
        "search": search,
        "delta": [0.1, 9][seed % 2],
        "fit_intercept": seed < 2,
        "standardize": seed % 3 > 0,
    }
    paths = cplit.tuning_map(X, y, [0.6, 0.1, 50], **options)
    assert paths.lams.tolist() == [0.1, 0.6, 50]
    for row in paths.to_frame().itertuples():
        assert paths.gamma_range(row.lam, row.n_segments) == (row.gamma_low, row.gamma_high)
        for gamma in row.gamma_low * 1.0001, min(row.gamma_high * 0.9999, 1e6):
            direct = ChangePointLasso(row.lam, gamma, **options).fit(X, y).change_points_.tolist()
            assert direct == list(row.change_points) == paths.change_points(row.lam, gamma).tolist()


def test_the_default_grid_and_a_lam_off_it(sales):
    paths, default = cplit.tuning_map(*sales), ChangePointLasso().fit(*sales)
    assert paths.rule == pytest.approx((default.lam_, default.gamma_)) and paths.rule[0] in paths.lams
    direct = ChangePointLasso(1.2345, 20).fit(*sales).change_points_
    assert paths.change_points(1.2345, 20).tolist() == direct.tolist() and len(paths.lams) == 20
    assert paths.gamma_range(1.2345, 11) is None and paths.gamma_range(1.2345, 1)[1] == np.inf
    assert pickle.loads(pickle.dumps(paths)).change_points(7.5, 1e4).tolist() == [61]


def test_the_map_neither_changes_nor_follows_the_callers_arrays():
    X, y = cplit.paper_model(2, 6).sample(60, 0)
    before, direct = X.copy(), ChangePointLasso(0.3, 0.2, standardize=False).fit(X, y).change_points_
    paths = cplit.tuning_map(X, y, [1], standardize=False)
    cplit.tuning_map(X, y, [1])
    assert np.array_equal(X, before)
    X[:], y[:] = 0, 0
    assert paths.change_points(0.3, 0.2).tolist() == direct.tolist() != []


@pytest.mark.parametrize("case", ["zeros", "no columns", "too short to cut", "one lam"])
def test_odd_maps_can_be_drawn(case):
    X, y = cplit.paper_model(2, 6).sample(40, 0)
    paths = {
        "zeros": lambda: cplit.tuning_map(X, 0 * y),
        "no columns": lambda: cplit.tuning_map(None, y),
        "too short to cut": lambda: cplit.tuning_map(X, y, delta=0.6),
        "one lam": lambda: cplit.tuning_map(X, y, [0, 0.3]),
    }[case]()
    ax = paths.plot(lam=0.2, gamma=0)
    ax.figure.canvas.draw()
    assert [line.get_label() for line in ax.lines] == ["the default", "your choice"]
    plt.close(ax.figure)


@pytest.mark.parametrize(
    ("options", "cause"), [({"lams": []}, "empty"), ({"lams": [-1]}, "lam"), ({"search": "auto"}, "search")]
)
def test_bad_maps_are_named(sales, options, cause):
    with pytest.raises(ValueError, match=cause):
        cplit.tuning_map(*sales, **options)


@pytest.mark.parametrize("options", [{}, {"search": "bs", "standardize": False, "delta": 20}])
def test_the_sliders_show_what_their_line_of_code_finds(sales, options):
    lam, gamma, delta, caption, picture = cplit.explore(*sales, **options).children
    pictures = {bytes(picture.value)}
    for slider, value in (gamma, 10**gamma.min), (delta, 0.05), (lam, 2**lam.max), (delta, 0.5):
        slider.value = value
        found, call = caption.value.removesuffix("</code>").split("</b><br><code>")
        labels = eval(call).fit(*sales).change_labels_.strftime("%Y-%m-%d")
        assert found.endswith(", ".join(labels) or "No change") and f"{len(labels) + 1} seg" in found
        pictures.add(bytes(picture.value))
    assert len(pictures) == 5 and not plt.get_fignums()


def test_the_sliders_keep_a_delta_in_rows(sales):
    X, y = sales
    assert "2024-01-30" in cplit.explore(X, y + 1e4 * (np.arange(130) < 20), delta=20).children[3].value


def test_explore_says_what_to_install(sales, monkeypatch):
    monkeypatch.setitem(sys.modules, "ipywidgets", None)
    with pytest.raises(ImportError, match="pip install ipywidgets"):
        cplit.explore(*sales)
