"""Daily variance measures from intraday prices and from daily ranges."""
