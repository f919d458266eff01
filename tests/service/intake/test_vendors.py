"""Daily downloads in the layouts of vendors, with made-up figures."""

import numpy as np
import pytest

from tests.support.data import weekdays
from tests.support.notices import codes, messages
from tests.support.uploads import by_date, daily, many, refused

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
        "Date,Open,Highest,Lowest,Close\n2024-03-15," + BAR_CELLS,
        "Stkcd,Trddt,Opnprc,Hiprc,Loprc,Clsprc\n000001,2024-03-15," + BAR_CELLS,
        "日期,开盘,高,低,收盘\n2024年3月15日," + BAR_CELLS,
        f"t,o,h,l,c,v,vw,n\n1710460800000,{BAR_CELLS},900,102.1,31",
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


def closes(stamps):
    return "date,close\n" + "".join(f"{stamp},{100.5 + n}\n" for n, stamp in enumerate(stamps))


@pytest.mark.parametrize("weekmask", ["1111100", "1111111"])
def test_bars_that_start_an_hour_before_midnight_are_the_next_days(weekmask):
    days = np.busday_offset("2019-03-01", np.arange(30), weekmask=weekmask)
    early = (days > np.datetime64("2019-03-10")) & (days < np.datetime64("2019-03-25"))
    stamps = days.astype("datetime64[m]") - 60 * early
    batch = daily(closes(f"{stamp.item():%d.%m.%Y %H:%M:%S}.000 GMT+0200" for stamp in stamps))
    assert (batch.dates.tolist(), codes(batch.report)) == (days.tolist(), ["dated_next_day"])


def test_closing_times_late_in_the_day_keep_their_dates():
    days = weekdays(10)
    for times in (["23:00"] * 10, ["00:00"] * 5 + ["23:00"] * 5, ["00:00"] * 9 + ["23:59:59"]):
        batch = daily(closes(map("{} {}".format, days, times)))
        assert batch.dates.tolist() == days.tolist()


@pytest.mark.parametrize("later", [0, 40])
def test_unix_times_around_1970(later):
    days = np.append(np.datetime64("1969-12-22") + np.arange(20), weekdays(40)[:later])
    text = closes(86_400 * days.astype(int) + 52_200).replace("date", "time")
    assert daily(text).dates.tolist() == days.tolist()


@pytest.mark.parametrize(("order", "written"), [("ymd", "240315"), ("dmy", "150324")])
def test_six_digits_need_their_order(order, written):
    text = f"<TICKER>;<DATE>;<TIME>;<CLOSE>\nSBER;{written};000000;102.5"
    assert refused(daily, text).errors[0].field == "date_order"
    assert list(by_date(daily(text, date_order=order))) == ["2024-03-15"]


def test_crsp_codes():
    text = "PERMNO,date,PRC,RET\n1,20240313,10.5,C\n1,20240314,-11.5,0.1\n1,20240315,0,-99\n"
    batch = daily(text, return_kind="simple")
    assert by_date(batch) == {
        "2024-03-13": {"close": 10.5},
        "2024-03-14": {"close": 11.5, "log_return": pytest.approx(np.log(1.1))},
    }
    assert codes(batch.report) == ["price_from_quotes"]
    assert "doubtful_unit" in codes(daily(text).report)
    assert "not positive" in refused(daily, "date,close\n2020-04-20,-37.63").detail


def test_returns_in_percent_are_told_of_return_kind():
    rows = (f"{day},{(-1) ** n * 1.1},0.01\n" for n, day in enumerate(weekdays(30)))
    text = ",Mkt-RF,RF\n" + "".join(rows)
    assert "return_kind=simple" in refused(daily, text).detail
    assert "return_kind=simple" in refused(daily, text, return_column="Mkt-RF").detail


@pytest.mark.parametrize("on_invalid", ["reject", "skip"])
def test_the_column_that_tells_repeated_dates_apart_is_named(on_invalid):
    days = [("001", day) for day in weekdays(30)] + [("002", day) for day in weekdays(30)[10:]]
    rows = (f"{n},{900 + n},{code},X,{day},{10.5 + n}\n" for n, (code, day) in enumerate(days))
    text = "row,volume,Stkcd,symbol,date,close\n" + "".join(rows)
    for read in (daily, many):
        assert "series_column=Stkcd" in refused(read, text, on_invalid=on_invalid).detail
    assert list(many(text, series_column="Stkcd").series) == ["001", "002"]


def test_one_repeated_date_can_still_be_skipped():
    text = closes([*weekdays(30), weekdays(30)[-1]]).replace("\n", ",final\n")[:-6] + "revised\n"
    assert [fault.row for fault in refused(daily, text).errors] == [31, 32]
    assert daily(text, on_invalid="skip").report.skipped == 2
