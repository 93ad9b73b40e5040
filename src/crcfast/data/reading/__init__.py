"""From a table to rows, by a `Design`. `apply` is the way in for every table after the fitted one."""
