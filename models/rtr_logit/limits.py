"""Limits far above real use, so that a mistake is refused at once instead of filling memory."""

FILE_BYTES = 4 * 2**30
#: The unpacked size of a gzip or zip file, or of one of R's files, which are compressed too.
UNPACKED_BYTES = 2**30
UNPACKED_WORKBOOK_BYTES = 2**30
WORKBOOK_CELLS = 50_000_000
MODEL_FILE_BYTES = 2**20
#: Rows × columns of a table that is read, reshaped or expanded from a formula.
TABLE_CELLS = 500_000_000
TABLE_COLUMNS = 20_000

#: Columns after categories and interactions are expanded.
COLUMNS = 500
RANDOM_COEFFICIENTS = 50
CLASSES = 50
PARAMETERS = 1000
#: The alternatives in one tie of a ranking. The work for its probability doubles with each.
TIED = 8
