"""What `read` leaves in a frame's `attrs` for `Panel` to use."""

FIRST_LINE = "crcfast_first_line"  # the file's line of the row with index 0
