import io

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from rarekit.market import read_portfolio, read_prices
from rarekit.tables import TableError, TableWarning

pytestmark = pytest.mark.filterwarnings("ignore::rarekit.tables.TableWarning")

DAYS = pd.bdate_range("2023-01-02", periods=150, name="Date")


def download(seed, level=100):
    """One asset's fields, from a price that moves 20 times a day."""
    rng = np.random.default_rng(seed)
    path = level * np.exp(rng.normal(0, 0.003, len(DAYS) * 20).cumsum()).reshape(-1, 20)
    fields = {"open": path[:, 0], "high": path.max(1), "low": path.min(1), "close": path[:, -1]}
    frame = pd.DataFrame(fields, DAYS).round(3)
    return frame.assign(
        volume=rng.lognormal(11, 0.4, len(DAYS)).round(),
        size=frame.close * 3e7,
        change=(100 * frame.close.pct_change()).round(2),
        shares=3e7,
    )


ONE, TWO = download(1), download(2, 40)
PAIR = pd.DataFrame({"ALD": ONE.close, "BIR": TWO.close})


def unknown(frame):
    return frame.rename(columns=lambda name: name[::-1])


def read(content, **options):
    return read_prices(io.StringIO(content), **options)


def assert_prices(prices, expected):
    np.testing.assert_allclose(prices.to_numpy().squeeze(), expected, rtol=1e-9)
    assert prices.index.tolist() == expected.index.tolist()


@settings(derandomize=True, deadline=None, max_examples=30)
@given(st.integers(0, 10**6), st.permutations([*ONE]), st.sets(st.sampled_from([*ONE])))
def test_the_close_is_found_whatever_the_headings_and_their_order(seed, order, dropped):
    frame = download(seed)
    dropped = dropped - {"close", "high", "low"}
    shown = unknown(frame[[name for name in order if name not in dropped]])
    with pytest.warns(TableWarning, match="The prices are in 'esolc'"):
        assert_prices(read(shown[::-1].to_csv()), frame.close)


@pytest.mark.parametrize("other", ["open", "volume", "size", "change", "volume shares"])
def test_so_it_is_beside_any_one_field(other):
    assert_prices(read(unknown(ONE[[*other.split(), "close"]]).to_csv()), ONE.close)


@settings(derandomize=True, deadline=None, max_examples=30)
@given(st.integers(0, 10**6), st.integers(2, 6), st.floats(0, 0.98), st.floats(0, 0.03))
def test_assets_stay_assets_however_alike(seed, count, correlation, spacing):
    noise = np.random.default_rng(seed).normal(0, 0.01, (len(DAYS), count + 1))
    moves = np.sqrt(correlation) * noise[:, :1] + np.sqrt(1 - correlation) * noise[:, 1:]
    levels = 100 * np.exp(moves.cumsum(axis=0) + spacing * np.arange(count))
    frame = pd.DataFrame(levels, DAYS, ["LOW", "OPEN", "C", "V", "NAV", "Fund b"][:count])
    assert_prices(read_prices(frame), frame)


@pytest.mark.parametrize(
    ("frame", "candidates"),
    [
        (
            ONE.assign(adjusted=ONE.close * np.where(DAYS < "2023-04", 0.9, 1)),
            "'esolc', 'detsujda'",
        ),
        (ONE[["close"]].assign(ask=ONE.close + 0.02), "'esolc', 'ksa'"),
        (ONE.join(TWO.iloc[:, :4], rsuffix="2"), ".*'esolc'.*'2esolc'"),
    ],
    ids=["adjusted", "spread", "two assets"],
)
def test_doubt_names_the_candidates_and_each_remedy_works(frame, candidates):
    content = unknown(frame).to_csv()
    with pytest.raises(TableError, match=f"any of {candidates}.*columns=.*assets="):
        read(content)
    assert_prices(read(content, columns={"price": "esolc"}), ONE.close)
    assert_prices(read(content, assets=["esolc"]), ONE.close)
    assert_prices(read_portfolio(io.StringIO(content), {"esolc": 1})[0], ONE.close)


def test_a_bad_cell_counts_only_in_the_column_that_is_read():
    frame = unknown(ONE).astype(object)
    frame.iloc[3, 1] = "#REF!"
    assert_prices(read(frame.to_csv()), ONE.close)
    frame.iloc[3, 3] = "#REF!"
    with pytest.raises(TableError, match="row 5, column 'esolc': '#REF!'"):
        read(frame.to_csv())


def test_copies_and_cash_are_assets():
    with pytest.warns(TableWarning, match="separate assets, though they move as one"):
        assert read_prices(PAIR.assign(BIR=2 * PAIR.ALD)).shape[1] == 2
    assert read_prices(PAIR.assign(Copy=PAIR.ALD)).shape[1] == 3
    assert read_prices(PAIR.assign(BIR=1.0)).shape[1] == 2
    assert read_prices(ONE.iloc[:, :4], columns={"price": None}).shape[1] == 4


@pytest.mark.parametrize(
    "names",
    [["NAV", "HIGH", "ASK"], ["BID", "ID", "DAY"], ["High Yield", "Low Yield", "Close Brothers"]],
)
def test_names_that_sound_like_fields_are_assets(names):
    frame = PAIR.assign(third=download(3, 10).close).set_axis(names, axis=1)
    assert_prices(read(frame.assign(Remark="x", Month=DAYS.month).to_csv()), frame)


def test_a_delisted_asset_past_an_empty_column_is_kept_but_a_list_of_weights_is_not():
    spaced = PAIR.assign(BIR=PAIR.BIR[:100], Weight=pd.Series([0.4, 0.6], DAYS[:2]))
    spaced.insert(2, " ", "")
    spaced.insert(1, "", "")
    assert_prices(read(spaced.to_csv()), PAIR[:100])


def test_volumes_among_assets_are_left_out():
    with pytest.warns(TableWarning, match="not in 'Stück'"):
        assert_prices(read_prices(PAIR.assign(Stück=ONE.volume)), PAIR)


FIVE = ONE.iloc[:, :5]
SINGLES = {
    "french": FIVE.set_axis(["Ouverture", "Plus haut", "Plus bas", "Clôture", "Volume"], axis=1),
    "japanese": FIVE.set_axis(["始値", "高値", "安値", "終値", "出来高"], axis=1),
    "numbered": FIVE.add_prefix("1. ").assign(
        **{"1. close": ONE.open, "5. adjusted close": ONE.close}
    ),
    "bid and ask": ONE[["close"]].set_axis(["Bid"], axis=1).assign(Ask=ONE.close + 0.02),
    "crsp": pd.DataFrame({"PRC": ONE.close * np.tile([1, -1], 75), "SHROUT": 880}),
    "expiry": FIVE.assign(Expiry="2023-12-28").iloc[:, ::-1],
}
SINGLES = {name: frame.to_csv() for name, frame in SINGLES.items()} | {
    "no header": FIVE.to_csv(header=False),
    "a title but no header": "Alder Mills\n" + FIVE.to_csv(header=False),
    "two bare columns": ONE.close.to_csv(header=False, date_format="%Y%m%d"),
    "unix times": FIVE.set_axis(DAYS.as_unit("ms").astype("int64")).to_csv(header=False),
    "live quote": FIVE[::-1].to_csv().replace("\n", "\n16:00,1,2,1,2,5\n", 1),
    "overlapping downloads": pd.concat([FIVE[:100], FIVE[90:]]).to_csv(),
}


@pytest.mark.parametrize("form", SINGLES)
def test_downloads_of_one_asset(form):
    assert_prices(read(SINGLES[form]), ONE.close)


def blocks(header):
    sides = [PAIR.ALD.reset_index(), pd.DataFrame({"": []}), PAIR.BIR[30:].reset_index()]
    return header + "\n" + pd.concat(sides, axis=1).to_csv(header=False, index=False)


LONG = pd.concat({"ALD": FIVE, "BIR": TWO.iloc[30:, :5]}, names=["Ticker"])
PAIRS = {
    "dates for each": blocks("Date,ALD,,Date,BIR"),
    "names above fields": blocks("ALD,,,BIR,\nDate,PX_LAST,,Date,PX_LAST"),
    "names above dates": blocks("ALD,,,BIR,"),
    "long": LONG.assign(Sector="Oil").to_csv(),
    "long and unknown": unknown(LONG).rename_axis(["Papier", "Tag"]).to_csv(),
    "prefixes": LONG.unstack(0).pipe(lambda f: f.set_axis(map("_".join, f), axis=1)).to_csv(),
}


@pytest.mark.parametrize("form", PAIRS)
def test_downloads_of_several(form):
    prices = read(PAIRS[form])
    assert prices.columns.tolist() == ["ALD", "BIR"]
    assert_prices(prices, PAIR[30:])


@pytest.mark.parametrize("form", ["long", "prefixes"])
def test_another_field_can_be_chosen(form):
    assert_prices(read(PAIRS[form], columns={"price": "Open"})[["ALD"]], ONE.open[30:])


@pytest.mark.parametrize("labels", [["09:00", "10:00"], ["Open", "Close"]])
def test_times_of_day_and_fields_are_no_assets(labels):
    content = PAIR.set_axis(labels, axis=1).stack().rename("Value").to_csv()
    with pytest.raises(TableError, match=r"duplicate.*with another price"):
        read(content)


RETURNS = PAIR.pct_change()[1:]


@pytest.mark.parametrize(
    ("frame", "units"),
    [
        (RETURNS, "fractions"),
        (100 * RETURNS, "percent"),
        ((100 * RETURNS).map("{:.12f}%".format), "percent"),
        (RETURNS.rename_axis(columns="Ticker").stack().to_frame("RET").assign(PRC=5), "fractions"),
    ],
    ids=range(4),
)
def test_returns_are_read_on_request_and_none_is_lost(frame, units):
    assert_prices(read(frame.to_csv(), returns=units), 100 * PAIR / PAIR.iloc[0])


def test_returns_beside_their_prices_are_told_apart():
    frame = pd.DataFrame({"Close": PAIR.BIR[1:], "Return": RETURNS.ALD})
    assert_prices(read_prices(frame, returns="fractions"), 100 * PAIR.ALD / PAIR.ALD.iloc[0])


def test_returns_that_start_late_start_from_100():
    late = RETURNS.assign(BIR=RETURNS.BIR[30:])
    assert_prices(
        read_prices(late, returns="fractions")[["BIR"]], PAIR.BIR[30:] / PAIR.BIR.iloc[30] * 100
    )


@pytest.mark.parametrize(
    ("frame", "units", "message"),
    [
        (RETURNS.assign(RF=np.linspace(0.01, 0.02, 149)), None, "look like returns.*returns="),
        (100 * RETURNS, "fractions", "pass returns='percent'"),
        (PAIR, "percent", "prices, leave returns out"),
        (1 + RETURNS, "percent", "never fall"),
        ((100 * RETURNS).replace(100 * RETURNS.iloc[5, 0], -99.99), "percent", "row 7.*-99.99"),
    ],
    ids=range(5),
)
def test_returns_in_the_wrong_unit_are_refused(frame, units, message):
    with pytest.raises(TableError, match=message):
        read(frame.to_csv(), returns=units)


def test_fractions_taken_for_percent_are_pointed_out():
    with pytest.warns(TableWarning, match="not fractions"):
        read_prices(RETURNS, returns="percent")


def test_histories_that_do_not_overlap_are_named_and_the_remedy_works():
    frame = PAIR.assign(OLD=ONE.open[:50] * 3, NEW=TWO.open[100:] * 5)
    with pytest.raises(TableError, match=r"'OLD' ends on 2023-03-10; 'NEW' starts on.*assets="):
        read_prices(frame)
    assert read_portfolio(frame, assets=["ALD", "NEW"])[0].shape == (50, 2)
