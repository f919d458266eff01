"""Daily downloads in the layouts of vendors, with made-up figures."""

import numpy as np
import pytest

from tests.support.data import weekdays
from tests.support.notices import messages
from tests.support.uploads import by_date, daily, refused

BAR = {"open": 101.5, "high": 103.25, "low": 100.75, "close": 102.5}
BAR_CELLS = "101.5,103.25,100.75,102.5"


@pytest.mark.parametrize(
    "text",
    [
        "Date,Close/Last,Volume,Open,High,Low\n03/15/2024,$102.50,900,$101.50,$103.25,$100.75",
        "Date, Open, High, Low, Close\n03/15/24, 101.5, 103.25, 100.75, 102.5",
        "Date,Open,High,Low,Close Close price adjusted for splits.\n15-Mar-24," + BAR_CELLS,
        "Security,A Equity\nPeriod,D\n\nDates,PX_OPEN,PX_HIGH,PX_LOW,PX_LAST\n3/15/2024,"
        + BAR_CELLS,
        "Date,OPEN_PRC,HIGH_1,LOW_1,TRDPRC_1\n2024-03-15," + BAR_CELLS,
        "PERMNO,date,OPENPRC,ASKHI,BIDLO,PRC\n10001,20240315," + BAR_CELLS,
        "PERMNO,DlyCalDt,DlyPrc,DlyOpen,DlyHigh,DlyLow,DlyClose\n10001,20240315,7," + BAR_CELLS,
        "gvkey,datadate,prcod,prchd,prcld,prccd\n012345,2024-03-15," + BAR_CELLS,
        "<DATE>,<OPEN>,<HIGH>,<LOW>,<CLOSE>\n2024.03.15," + BAR_CELLS,
        f"open_time,open,high,low,close,close_time\n1710460800000,{BAR_CELLS},1710547199999",
        f"volume,open,high,low,close,window_start\n900,{BAR_CELLS},1710475200000000000",
        "Date,Open,High,Low,Close\n2024-03-15 00:00:00+09:00," + BAR_CELLS,
        "Date,Open,High,Low,Close\n2024-03-15T23:30:00-0430," + BAR_CELLS,
    ],
)
def test_layout(text):
    assert by_date(daily(text)) == {"2024-03-15": BAR}


@pytest.mark.parametrize(
    ("header", "code_page"),
    [
        ("Data,Otwarcie,Najwyższy,Najniższy,Zamknięcie", "utf-8"),
        ("Datum,Open,Hoog,Laag,Laatste", "cp1252"),
        ("Datum,Öppen,Högsta,Lägsta,Senaste", "cp1252"),
        ("Tarih,Açılış,Yüksek,Düşük,Şimdi", "utf-8"),
        ("Дата,Откр.,Макс.,Мин.,Цена", "cp1251"),
        ("날짜,시가,고가,저가,종가", "cp949"),
        ("日期,開盤價,最高價,最低價,收盤價", "cp950"),
    ],
)
def test_language(header, code_page):
    text = f"{header}\n2024-03-15,{BAR_CELLS}"
    assert by_date(daily(text.encode(code_page))) == {"2024-03-15": BAR}


def test_unread_numbers_are_named_only_where_they_may_be_missed():
    [warning] = messages(daily("date,close,top,bottom\n2024-03-15,2.5,3.5,1.5").report)
    assert "top, bottom" in warning
    assert "high_column" in warning
    assert not messages(daily("date,close,volume,note\n2024-03-15,2.5,900,ok").report)
    assert not messages(daily("date,ret,rv,trades\n2024-03-15,0.01,0.0001,900").report)


def test_a_price_kept_as_a_covariate_leaves_the_measure_and_return():
    batch = daily("Date,Return,RV,Open,Close\n2024-03-15,0.01,0.0001,16.5,17.5", covariates="Close")
    expected = {"log_return": 0.01, "realized_variance": 1e-4, "close": 17.5}
    assert (by_date(batch), list(batch.covariates)) == ({"2024-03-15": expected}, ["close"])
    assert not daily("Date,Return,Close\n2024-03-15,0.2,17.5", covariates="Close").values


def test_returns_headed_simple_are_not_read_as_logs():
    text = "date,simple_return\n2024-03-15,0.1"
    assert "return_kind=simple" in refused(daily, text).detail
    assert daily(text, return_kind="simple").values["log_return"] == pytest.approx([np.log(1.1)])


def test_percent_returns_of_a_quiet_market_are_seen_beside_their_closes():
    returns = np.random.default_rng(0).normal(0, 0.001, 30)
    days = zip(np.datetime64("2024-01-01") + np.arange(30), returns, returns.cumsum(), strict=True)
    text = "date,return,close\n" + "".join(f"{d},{100 * r},{np.exp(x)}\n" for d, r, x in days)
    assert "return_unit=percent" in refused(daily, text).detail
    assert daily(text, return_unit="percent").values["log_return"] == pytest.approx(returns)


@pytest.mark.parametrize("second", ["Date", "Date.1"])
def test_tables_side_by_side_keep_their_own_dates(second):
    text = f"Date,PX_LAST,,{second},VIX\n2024-03-14,1.5,,2024-03-15,17.5"
    assert "date_column=4" in refused(daily, text, date_column="1", covariates="VIX").detail
    read = daily(text, date_column="4", close_column="5")
    assert by_date(read) == {"2024-03-15": {"close": 17.5}}
    aligned = daily(text.replace("03-14", "03-15"), date_column="1", covariates="VIX")
    assert by_date(aligned) == {"2024-03-15": {"close": 1.5, "vix": 17.5}}


def test_a_week_that_is_shifted_is_warned_of():
    def warnings(dates):
        return messages(daily("date,close\n" + "".join(f"{date},1.5\n" for date in dates)).report)

    days = weekdays(15)
    assert "shifted" in warnings(f"{day - 1}T23:00:00Z" for day in days)[0]
    assert "shifted" in warnings(days.astype(int) + 3653)[0]  # Stata counts from 1960.
    assert not warnings(days.astype(int) + 25569)
    assert not warnings(days - 1)  # Some markets trade from Sunday to Thursday.


def test_a_code_for_no_value_among_returns_is_named():
    rows = [f"{day},{-99 if n == 7 else 0.01}\n" for n, day in enumerate(weekdays(30))]
    [warning] = messages(daily("date,ret\n" + "".join(rows)).report)
    assert str(weekdays(30)[7]) in warning
