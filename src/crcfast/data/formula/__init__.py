"""A formula's text, checked and taken apart. Nothing in it is ever run as code."""
