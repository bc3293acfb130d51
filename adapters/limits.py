"""Every limit on the size and nesting of input. Sizes apply both before and after gzip is expanded."""

MIB = 1024 * 1024

CASE_BYTES = 256 * MIB  # a .m, .raw or .gic file; a 70,000-bus .raw is about 40 MiB
MESSAGE_BYTES = 64 * MIB  # one Kafka record: a field map or a state snapshot
JSON_FILE_BYTES = 256 * MIB  # a saved map, plan or SWPC product
HTTP_REPLY_BYTES = 64 * MIB
STORM_BYTES = 256 * MIB  # a storm record in CSV
CONFIG_BYTES = 4 * MIB

STRONGEST_V_PER_KM = 1000  # far above any storm; more than this is mV/km by mistake, or a filler value

JSON_DEPTH = 64
CASE_LINE_CHARACTERS = 1_000_000
CASE_TABLES = 200  # assignments in a MATPOWER file
CASE_TABLE_ROWS = 1_000_000
CASE_FAULTS = 1000  # past this many, the rest of a case is not looked at
SNAPSHOT_BAD_ENTRIES = 100_000  # past this, a state snapshot is refused whole
