"""Limits far above real use, so that a mistake is refused at once instead of filling memory."""

FILE_BYTES = 4 * 2**30
#: Of a gzip or zip file, and of R's files, which are compressed too.
UNPACKED_BYTES = 2**30
UNPACKED_WORKBOOK_BYTES = 2**30
WORKBOOK_CELLS = 50_000_000
MODEL_FILE_BYTES = 2**20
SAVED_FIT_BYTES = 2**27
#: Rows × columns of a table that is read, reshaped or expanded from a formula.
TABLE_CELLS = 500_000_000
TABLE_COLUMNS = 20_000

FORMULA_CHARACTERS = 10_000
FORMULA_NESTING = 30
#: Columns after categories and interactions are expanded.
COLUMNS = 500
RANDOM_COEFFICIENTS = 50
CLASSES = 50
PARAMETERS = 1000
STARTS = 1000
REPLICATES = 100_000
