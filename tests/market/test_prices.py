import io

import numpy as np
import pandas as pd
import pytest

from rarekit.market import historical_losses, read_portfolio, read_prices
from rarekit.market.samples import simulated_prices
from rarekit.tables import TableError, TableWarning

pytestmark = pytest.mark.filterwarnings("ignore::rarekit.tables.TableWarning")

FIVE = (
    simulated_prices(rng=1).iloc[:80].round(3).set_axis(["LOW", "OPEN", "7203", "M", "DAY"], axis=1)
)
FIVE.attrs = {}
CLEAN = FIVE.iloc[:, :3]


def read(content, **options):
    return read_prices(io.StringIO(content), **options)


def assert_same(prices, expected):
    pd.testing.assert_frame_equal(
        prices, expected, check_exact=True, check_freq=False, check_index_type=False
    )


def fields(**columns):
    return pd.concat(columns, axis=1, names=["Price", "Ticker"])


LONG = CLEAN.reset_index().melt("Date", var_name="Symbol", value_name="Adj Close")
DOWNLOAD = fields(Close=CLEAN + 1, **{"Adj Close": CLEAN}, Volume=CLEAN * 0)
FILES = {
    "clean": CLEAN.to_csv(),
    "newest first": CLEAN[::-1].to_csv(),
    "shuffled": CLEAN.sample(frac=1, random_state=1).to_csv(),
    "german": CLEAN.rename_axis("Datum").to_csv(sep=";", decimal=",", date_format="%d.%m.%Y"),
    "american": CLEAN.map("${}".format).to_csv(date_format="%m/%d/%y"),
    "month names": CLEAN.to_csv(date_format="%b %d, %Y"),
    "compact dates": CLEAN.to_csv(date_format="%Y%m%d"),
    "time zone": CLEAN.tz_localize("Asia/Tokyo").to_csv(),
    "unnamed dates": CLEAN.rename_axis(None).to_csv(),
    "row numbers and remarks": CLEAN.reset_index().assign(Remark="ok").to_csv(),
    "titles and a total": "Prices\nExported,2024-05-06\n\n" + CLEAN.to_csv() + "Total,1,2,3\n",
    "holidays": CLEAN.asfreq("D").to_csv(na_rep="#N/A"),
    "weekends filled": CLEAN.asfreq("D").ffill().to_csv(),
    "stacked": LONG.to_csv(index=False),
    "fields above tickers": DOWNLOAD.to_csv(),
    "tickers above fields": DOWNLOAD.swaplevel(axis=1).to_csv(),
    "suffixes": DOWNLOAD.set_axis([f"{t}.{f}" for f, t in DOWNLOAD], axis=1).to_csv(),
}


@pytest.mark.parametrize("variant", FILES)
def test_every_layout_gives_the_same_prices(variant):
    assert_same(read(FILES[variant]), CLEAN)


@pytest.mark.parametrize(
    "frame", [CLEAN, CLEAN.reset_index(), LONG, DOWNLOAD, CLEAN.to_period("D")]
)
def test_dataframes_and_workbooks_do_too(tmp_path, frame):
    assert_same(read_prices(frame), CLEAN)
    frame.to_excel(tmp_path / "prices.xlsx")
    assert_same(read_prices(tmp_path / "prices.xlsx"), CLEAN)


def test_tickers_that_look_like_units_or_dates_are_assets():
    prices = FIVE[["M"]].assign(K=FIVE["LOW"])
    assert_same(read(prices.to_csv()), prices)
    prices = FIVE.assign(Index=FIVE["M"] * 256)
    assert_same(read(prices.to_csv()), prices)


@pytest.mark.parametrize("close", ["Adj Close", "Close/Last", "Price"])
@pytest.mark.parametrize("title", ["", "Close\n"])
def test_a_one_asset_download(tmp_path, close, title):
    one = CLEAN["LOW"]
    frame = pd.DataFrame({"Open": one + 1, "High": one + 2, close: one, "Volume": 0})
    (tmp_path / "ACME.csv").write_text(title * (close != "Price") + frame[::-1].to_csv())
    prices = read_prices(tmp_path / "ACME.csv")
    assert_same(prices, one.to_frame("ACME"))
    assert ("splits and dividends" in prices.attrs["notes"][-1]) == (close != "Adj Close")


def test_gaps_are_reported_and_never_filled():
    holed = CLEAN.copy()
    holed.iloc[:10, 1] = holed.iloc[30, 0] = holed.iloc[-2:, 2] = np.nan
    with pytest.warns(TableWarning) as caught:
        prices = read(holed.to_csv())
    assert_same(prices, holed.dropna())
    for part in (
        "first price of 'OPEN', which leaves out 10",
        "last price of '7203'",
        "2000-02-14",
    ):
        assert part in str(caught[0].message)
    assert len(read(holed.to_csv(), assets=["low"])) == 79
    assert len(read_portfolio(holed, [1, 0, 0])[0]) == 79


def test_a_holiday_filled_with_the_last_close_is_no_trading_day():
    trading = FIVE.drop(FIVE.index[20])
    assert_same(read_prices(trading.reindex(FIVE.index).ffill()), trading)


def test_the_move_across_a_long_gap_is_no_daily_return():
    prices = CLEAN.drop(CLEAN.index[20:50])
    with pytest.warns(TableWarning, match="Gaps of more than 14 days"):
        losses = historical_losses(prices)
    assert len(losses) == len(prices) - 2 and CLEAN.index[50] not in losses.index


def test_a_mistyped_date_is_pointed_out():
    with pytest.warns(TableWarning, match="out of order at row 5"):
        read(CLEAN.to_csv().replace("2000-01-05", "2000-05-01"))


def test_a_split_is_pointed_out():
    split = CLEAN.copy()
    split.iloc[40:, 0] /= 2
    with pytest.warns(TableWarning, match=r"split.*'LOW' -\d\d% on 2000-02-28"):
        read_prices(split)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (CLEAN[:8].to_csv(date_format="%d/%m/%Y"), "row 2, column 'Date'.*day and month"),
        (CLEAN[:3].to_csv() + "2000-01-04,1,2,3", "row 5, column 'Date'.*of that in row 3"),
        ("Date,A\n2024-01-15,5\n2024-01-16,0\n", "row 3, column 'A': a price must be positive"),
        ("Date,A\n2024-01-15,5\n2024-01-16,-37.6\n", "row 3, column 'A': a price must be positive"),
        ("Date,A\n2024-01-15,5\n,6\n2024-01-17,7\n", "row 3, column 'Date': a date is needed"),
        (CLEAN.to_csv().replace("2000-01-03", "2000-01-33"), "row 2.*'2000-01-33' is not a date"),
        ("Date,A\nsoon,5\n2024-01-16,6\n2024-01-17,7\n", "row 2.*'soon' is not a date"),
        (CLEAN.pct_change().to_csv(), "column 'LOW': these look like returns"),
        ((CLEAN.pct_change() + 1).to_csv(), "look like returns"),
        (CLEAN.pct_change()[1:].map("{:.2%}".format).to_csv(), "look like returns"),
        (CLEAN[::5].to_csv(), "7 days apart, but daily prices are needed"),
        (CLEAN[:1].to_csv(), "too short"),
        (CLEAN.to_csv(index=False), "no column of dates"),
        (CLEAN.to_csv(header=False), "no header"),
        (CLEAN.to_csv().replace("OPEN", "LOW"), "columns 2 and 3 are both called 'LOW'"),
        ("Date,A,Date,B\n2024-01-15,5,2024-01-15,1\n2024-01-16,6,2024-01-17,2\n", "too short"),
    ],
    ids=range(16),
)
def test_messages_name_the_cause(content, message):
    with pytest.raises(TableError, match=message):
        read(content)


def test_too_many_assets_are_refused():
    wide = pd.DataFrame(1.0, CLEAN.index[:3], [f"A{k}" for k in range(501)])
    with pytest.raises(TableError, match=r"501 assets.*1 to 500"):
        read_prices(wide)
