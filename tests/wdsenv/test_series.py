"""Tariffs and measured series as suppliers and loggers write them."""

import io
from datetime import datetime, time, timedelta

import numpy as np
import openpyxl
import pytest

from wdsenv import InputError
from wdsenv.series import read_series, read_tariff

NIGHT_AND_DAY = [0.08] * 7 + [0.3] * 16 + [0.08]


def workbook(*sheets):
    book, saved = openpyxl.Workbook(), io.BytesIO()
    for rows in sheets:
        sheet = book.create_sheet()
        for row in rows:
            sheet.append(row)
    book.save(saved)
    return saved.getvalue()


def tariff(content):
    return read_tariff(content.encode() if isinstance(content, str) else content, "t.csv")


def dated(start, values, form="%Y-%m-%d %H:%M", step_h=1, header="time,flow"):
    moments = (start + timedelta(hours=k * step_h) for k in range(len(values)))
    rows = (f'"{moment:{form}}",{value}' for moment, value in zip(moments, values))
    return "\n".join([header, *rows]).encode()


@pytest.mark.parametrize(
    "content",
    [
        "hour,price_per_kwh\n0,0.08\n7,0.3\n23,0.08\n",
        "price_per_mwh,Hour\n300,7:00\n80,0:00:00\n80,23:00\n",
        "Tariff,winter\n\nTime;Price, net (€/kWh)\n07:00;0,30\n23:00;0,08\n",
        "From\tTo\tRate (p/kWh)\n7 am\t11 pm\t30\n11 pm\t7 am\t8\n",
        "Period,Price\n,EUR/MWh\n07:00-22:59,300\n23:00 - 07:00,80\n",
        "hour,price\n0,8 ct/kWh\n7,$300/MWh\n23,0.08\n",
        "Meter,12\nMade,2024-01-31\nhour,price_per_kwh\n0,0.08\n7,\uff10.3\n23,0.08\nMean,0.2\n",
        "hour,Price (EUR/MWh),price_per_kwh\n0,1,0.08\n7,2,0.3\n23,3,0.08\n",
        "date,hour,price_per_kwh\n1/2/2024,0,0.08\n1/2/2024,7,0.3\n1/2/2024,23,0.08\n",
        pytest.param(
            workbook(
                [["Notes"]], [[], [None, "Time", "€/MWh"], [None, time(7), 300], [0, time(23), 80]]
            ),
            id="workbook",
        ),
    ],
)
def test_forms_of_one_tariff(content):
    series = tariff(content)
    assert (series.values.tolist(), series.step_s, series.start) == (NIGHT_AND_DAY, 3600, None)


def test_half_hours_negative_prices_and_several_days():
    series = tariff("hour,price_per_kwh\n0,0.1\n6.5,(0.02)\n30,\u22120.05\n")
    assert (series.step_s, series.duration_s) == (1800, 48 * 3600)
    hours = np.array([6.49, 6.5, 29.9, 47.9, 48])
    assert series.at(hours * 3600).tolist() == [0.1, -0.02, -0.02, -0.05, 0.1]


def test_a_dated_tariff_follows_the_clock_through_summer_time():
    header = "time,DAM_price\n"
    spring = tariff(header + "27mar2022 01:00:00,.2\n27mar2022 02:00:00,\n27mar2022 03:00:00,.4\n")
    assert (spring.start, spring.values.tolist()) == (datetime(2022, 3, 27, 1), [0.2, 0.2, 0.4])
    assert spring.filled.tolist() == [False, True, False]
    autumn = tariff(
        header + "2022-10-30T01:00+02:00,1\n2022-10-30T02:00+02:00,2\n"
        "2022-10-30T02:00+01:00,3\n2022-10-30T03:00+01:00,-1\n2022-10-30T04:00+01:00,\n"
    )
    assert (autumn.values.tolist(), autumn.filled) == ([1, 2.5, -1], None)


def test_a_dated_list_of_changes_and_a_change_of_resolution():
    changes = tariff(
        "Date,Time,Price/kWh\n2024-01-01,00:00,1\n2024-01-01,07:00,2\n2024-01-02,09:00,3"
    )
    assert changes.values.tolist() == [1] * 7 + [2] * 26 + [3] * 15
    hourly = dated(datetime(2025, 9, 30, 22), [1, 2], header="time,price_per_kwh")
    finer = tariff(hourly + dated(datetime(2025, 10, 1), [3] * 20, step_h=0.25, header=""))
    assert (finer.values.tolist(), finer.filled) == ([1] * 4 + [2] * 4 + [3] * 20, None)


def test_belgian_day_ahead_prices(data_file):
    series = tariff(data_file("DAM_prices.csv").read_bytes())
    assert series.start + timedelta(seconds=series.duration_s) == datetime(2024, 7, 30)
    night = (datetime(2023, 10, 29, 1) - series.start).total_seconds()
    assert series.at(night) == pytest.approx(-0.00107)
    assert series.filled.sum() == 3  # an hour in each spring


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("hour,price_per_kwh\n1,0.1\n24,0.2\n", "line 2: hours must start at 0"),
        ("hour,price_per_kwh\n0,0.1\n7,0.2\n7:00,0.3\n", "lines 3 and 4: hours must not repeat"),
        ("hour,price_per_kwh\n0,0.1\n7,\n", "line 3: price_per_kwh must be a number"),
        ("hour,price_per_kwh\n0,0.1\n7,5%\n", "line 3: price_per_kwh must be a number"),
        ("hour,price_per_kwh\n0,#DIV/0!\n7,1\n", "line 2: price_per_kwh must be a number"),
        ("hour,price_per_kwh\n0,0,1\n", "line 2: has more cells"),
        ("hour,price_per_kwh\n0,1\n1e9,2\n", "line 3: '1e9' is no hour"),
        ("hour,price_per_kwh\n0,1\n7.30,2\n", "line 3: '7.30' hours .* write a clock time"),
        ("hour,price\n0,85\n7,120\n", "'price' must state its unit"),
        ("hour,price per therm\n0,1\n", "must be per kWh or per MWh"),
        ("hour,buy (€/kWh),sell (€/kWh)\n0,1,2\n", "could each be the price"),
        ("time,price\n00:00-06:00,1\n07:00-24:00,2\n", "line 2: .* must end where the next"),
        ("time,price\n01/02/2024 00:00,1\n01/02/2024 01:00,2\n", "line 2: .* day or the month"),
        ("time,price\n2024-06-01 12:00,1\n2024-06-01 12:00,2\n", "lines 2 and 3 give different"),
        ("date,hour,price\n2024-06-01,1,1\n2024-06-01,24,2\n", "line 3: hours must run from 0"),
        ("time,price\n2024-02-28,1\n2024-02-30,2\n", "line 3: '2024-02-30' is not a date"),
        ("time,price\n2024-01-01,1\n9024-01-01,2\n", "limit of 2,000,000 steps"),
        ("0,0.1\n7,0.2\n", "no column hour"),
        (b"PK\x03\x04 cut short", "cannot be read as an .xlsx workbook"),
        (b"\xd0\xcf\x11\xe0", "old .xls workbook"),
        pytest.param(
            dated(datetime(2024, 1, 1), [1, *[""] * 4, 2], header="time,price"),
            "missing for more than 3 hours after 2024-01-01 00:00",
            id="gap",
        ),
        pytest.param(
            workbook(*[[["hour", "price_per_kwh"], [0, 1]]] * 2), "each hold such", id="sheets"
        ),
    ],
)
def test_a_doubtful_tariff_is_refused(content, message):
    with pytest.raises(InputError, match=f"^t.csv: .*{message}"):
        tariff(content)


@pytest.mark.parametrize(
    "form",
    [
        "%Y-%m-%dT%H:%M:%S.000Z",
        "%Y/%m/%d %H:%M",
        "%d/%m/%Y %H:%M",
        "%m/%d/%y %I:%M %p",
        "%d.%m.%Y %H:%M - 13.03.2024 00:00",
        "%d-%b-%y %H:%M",
        "%a, %B %d, %Y %H:%M",
    ],
)
def test_spellings_of_dates(form):
    start = datetime(2024, 3, 12, 11)
    (series,) = read_series(dated(start, range(20), form), "s.csv").values()
    assert (series.start, series.step_s, series.values.tolist()) == (start, 3600, [*range(20)])


def test_the_order_of_day_and_month_can_be_stated():
    data = dated(datetime(2024, 2, 1), [1, 2], "%d/%m/%Y %H:%M")
    assert read_series(data, "s.csv", day_first=False)["flow"].start == datetime(2024, 1, 2)
    in_heading = data.replace(b"time", b"Date (DD/MM/YYYY)")
    assert read_series(in_heading, "s.csv")["flow"].start == datetime(2024, 2, 1)


def test_named_columns_of_a_workbook_with_a_wandering_clock():
    rows = [
        ["Time", "North (L/s)", "South (L/s)", "Remark"],
        [datetime(2024, 1, 1, 0, 45), 4, 1.125],
        [datetime(2024, 1, 1, 0, 0, 2), 1, "NaN", "new meter"],
        [datetime(2024, 1, 1, 0, 14, 58), 2, 5],
    ]
    assert list(read_series(workbook(rows), "s.xlsx")) == ["North (L/s)", "South (L/s)"]
    north = read_series(workbook(rows), "s.xlsx", ["north"])["north"]
    assert (north.step_s, north.values.tolist()) == (900, [1, 2, 3, 4])
    with pytest.raises(InputError, match="unknown column 'Nort'; the nearest is 'North"):
        read_series(workbook(rows), "s.xlsx", ["Nort"])


def test_a_long_gap_takes_the_nearest_week_and_a_short_one_a_line():
    truth = np.arange(4.0 * 168)
    given = truth.copy()
    given[10:13] = given[20:30] = given[400:420] = np.nan
    series = read_series(dated(datetime(2024, 1, 1), given), "s.csv")["flow"]
    truth[20:30] += 168
    truth[400:420] -= 168
    assert series.values == pytest.approx(truth)
    assert (series.filled == np.isnan(given)).all()
