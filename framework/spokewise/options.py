"""The options of a plugin: declaring, checking and listing them."""

from spokewise.base.options import configure, in_words, option, option_fields, option_type, to_table

__all__ = ["configure", "in_words", "option", "option_fields", "option_type", "to_table"]
