"""Dates, as days since 1970."""

import re
from collections.abc import Callable, Sequence

import pandas as pd

from tiltec_sk._utils.messages import warn

MOST_BATCHES = 5  # so few different dates, or numbered words, are categories
_MONTH = r"(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*"
_TIME = re.compile(r"[ t]+(\d\d?:\d\d(:\d\d(\.\d+)?)?( ?[ap]m)?)$")
_DATE = re.compile(
    r"(\d{4}[-/]\d\d?|\d\d?[-/]\d{4}|\d{1,4}[-/.] ?\d\d?[-/.] ?\d{1,4})([ t].*)?"
    rf"|(\d+[-/., ]*)?{_MONTH}[-/., ]*\d[-/., \d:apm]*|\d+[-/., ]*{_MONTH}"
)
_FORMATS = (
    *("%Y %m %d", "%Y %m", "%m %Y", "%d %m %Y", "%m %d %Y", "%d %m %y", "%m %d %y"),
    *("%b %Y", "%b %y", "%Y %b", "%d %b %Y", "%d %b %y", "%b %d %Y", "%Y %b %d"),
)
_DAY = pd.Timedelta(days=1)


def as_days(times: pd.Series) -> pd.Series:
    """Return dates, or spans of time, as days."""
    if times.dtype.kind == "M":
        times = pd.to_datetime(times, utc=True) - pd.Timestamp(0, tz="UTC")
    return times / _DAY


def are_dates(texts: Sequence[str], n_rows: int) -> bool:
    """Tell whether most of a column's different texts look like dates, and are no mere batches."""
    n_dates = sum(_DATE.fullmatch(text.strip().casefold()) is not None for text in texts)
    return n_dates > max(min(MOST_BATCHES, n_rows / 2), len(texts) / 2)


def read_dates(
    texts: Sequence[str], n_rows: int, locate: Callable[[str], str]
) -> dict[str, float] | None:
    """Return the day of each of a column's different texts; None if they are no dates."""
    if not are_dates(texts, n_rows):
        return None

    plain = pd.Series([text.strip().casefold() for text in texts], index=list(texts), dtype=object)
    readings = _readings(plain)
    whole = {form: days for form, days in readings.items() if days.notna().all()}
    fix = "Write the dates as 2020-04-15, or give the number of days from a fixed one."
    if not whole:
        best = max(readings.values(), key=pd.Series.count)
        raise ValueError(f"{locate(best.isna().idxmax())}, unlike a date or the other dates. {fix}")
    form, days = next(iter(whole.items()))
    for other in whole.values():
        if not other.equals(days):
            raise ValueError(
                f"{locate((other != days).idxmax())}, and the dates could have the day or the "
                f"month first. {fix}"
            )
    if form == "%b %y":
        warn(f"{locate(texts[0])}. Such dates were read as a month and a year, not a day.")
    return days.to_dict()


def _readings(plain: pd.Series) -> dict[str, pd.Series]:
    """Return the days under each format, NaN where it does not fit."""
    iso = plain.where(plain.str.match(r"\d{4}-\d\d-\d\d")).str.upper()
    readings = {"iso": as_days(pd.to_datetime(iso, format="ISO8601", errors="coerce", utc=True))}
    if readings["iso"].notna().all():
        return readings
    times = plain.str.extract(_TIME)[0].fillna("0:00")
    hours = as_days(pd.to_datetime("1970-01-01 " + times, format="mixed", errors="coerce"))
    dates = plain.str.replace(_TIME, "", regex=True).str.replace(_MONTH, r"\1", regex=True)
    words = dates.str.findall(r"\d+|[a-z]+").str.join(" ")
    for form in _FORMATS:
        parsed = pd.to_datetime(words, format=form, errors="coerce")
        if "%y" in form:  # nobody was born, or scanned, in the future
            parsed = parsed.mask(parsed > pd.Timestamp.now(), parsed - pd.DateOffset(years=100))
        readings[form] = as_days(parsed) + hours
    return readings
