"""The largest inputs that are accepted. Each is far above real use; docs/limits.md lists them."""

# Scenarios
NETWORKS = 1_000
PRICES = 10_000
SLOTS = 10_000
CHANGES = 1_000
FEATURES = 100
FEATURE_VALUES = 200_000  # of all features together
CELLS = 20_000_000  # slots x networks x prices x periods: the size of the acceptance table
AGGREGATOR_DEPTH = 16
TOML_DEPTH = 32
TOML_SECTIONS = 200_000
PRICE = 1e12
SECONDS = 1e6  # a timeout, or the mean time between requests
SCENARIO_BYTES = 16 << 20
TRACE_REQUESTS = 100_000_000

# Runs, and the files that they leave
REQUESTS = 10**12
OPEN_REQUESTS = 100_000  # begun and not ended, at any one time
RUNS = 100_000  # points x learners x replicates in a comparison or sweep; each run's curve stays in memory
POINTS = 1_000  # in a sweep
LOG_LINE_BYTES = 32 << 20
STATE_BYTES = 256 << 20

# Publishers' data
TABLE_BYTES = 256 << 20  # a report or table of prices, decompressed; impression logs have no limit
TABLE_ROWS = 2_000_000
TABLE_COLUMNS = 1_000
TABLE_LINE_CHARACTERS = 100_000
WORKBOOK_BYTES = 256 << 20  # decompressed
WORKBOOK_CELLS = 10_000_000  # rows x columns of all sheets, empty cells included
JSON_DEPTH = 32
JSON_VALUES = 5_000_000
WATERFALL_LINES = 1_000  # in one slot of a report
COUNTRY_WATERFALLS = 1_000  # in one ad unit of a report
