"""The daily fields of a series, and the limits on them."""

DAYS_PER_YEAR = 252
MAX_COVARIATES = 100
FEWEST_JUDGED_ROWS = 20  # fewer cannot show that a unit is wrong
RATIO_LIMITS = (0.05, 30)  # of mean r² over mean variance, which is 1.1 to 3.1 on real indices
COVARIATE = "covariates."  # starts the name of a covariate's column, which could be a field's
VARIANCES = ("realized_variance", "bipower_variation")
PRICES = ("open", "high", "low", "close", "adjusted_close")
FIELDS = ("log_return", *VARIANCES, *PRICES)
MAX_EVENTS, MAX_EVENT_KINDS = 10_000, 50  # of one series
EVENT_KIND_PATTERN = r"^[^\x00-\x1f]{1,64}$"
MAX_POSITION_VALUE = 1e15  # in any currency
