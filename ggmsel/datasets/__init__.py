"""Small real data sets for examples.

The stock returns derive from `stockdata` in the R package huge, which holds daily closing prices
of S&P 500 companies from 2003 to 2008. Those prices are not adjusted for splits, so the 12 days
on which any of the chosen stocks split (a log return below -0.3) are left out.
"""

from importlib import resources

import pandas as pd

__all__ = ["boredom", "stock_sectors", "stocks", "wine"]

_TICKERS = {
    "Energy": ("XOM", "CVX", "COP", "OXY", "APA", "DVN", "SLB", "HAL"),
    "Financials": ("JPM", "BAC", "C", "WFC", "USB", "GS", "AXP", "AIG"),
    "Utilities": ("SO", "D", "EXC", "AEP", "ED", "NEE", "PCG", "FE"),
}


def _read(name: str) -> pd.DataFrame:
    with resources.files(__name__).joinpath(f"{name}.csv").open("rb") as file:
        return pd.read_csv(file)


def boredom() -> pd.DataFrame:
    """986 people's ``language`` and their answers, from 1 to 7, to eight items on boredom.

    From Martarelli et al. (2023), under CC BY 4.0, as the R package bgms distributes them.
    """
    return _read("boredom")


def wine() -> pd.DataFrame:
    """178 Italian wines: their ``cultivar`` and 13 measurements. From Forina et al."""
    return _read("wine")


def stocks() -> pd.DataFrame:
    """Daily log returns in percent: 1,245 days by 24 stocks, 8 from each of three sectors."""
    return _read("stocks")


def stock_sectors() -> pd.Series:
    """The sector of each column of `stocks()`, indexed by ticker."""
    sectors = {ticker: sector for sector, tickers in _TICKERS.items() for ticker in tickers}
    return pd.Series(sectors, name="sector").rename_axis("ticker")
