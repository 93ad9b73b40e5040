"""From a column of times to numbers. A fit learns how once, and reads every later table in that way."""
