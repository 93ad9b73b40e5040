"""What `read` leaves in a frame for `Panel` to use."""

import re

# Keys of the frame's attrs.
FIRST_LINE = "crcfast_first_line"  # the file's line of the row with index 0
VALUE_LABELS = "crcfast_value_labels"  # by column, what the file calls each number

# A workbook's error cell becomes this text, so that it stops only work that uses its column.
ERROR_CELL = re.compile(r"#\S+ in cell [A-Z]+\d+")
